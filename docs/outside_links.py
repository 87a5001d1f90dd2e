"""An MkDocs hook that makes links from the manual to files outside docs/ work on the site.

The pages link to files such as ``../examples/demo.py``, which is right in a checkout, but
MkDocs publishes only docs/. This hook adds each file or folder that is linked in this way
to the site, under repository/, and redirects the links there. A Markdown file becomes a
page, a folder a list of links, and a text file a page with one code block. A notebook is
left to the plugin mkdocs-jupyter, and anything else is copied for download.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# The path in a Markdown link, unless the link has a scheme or is only an anchor
LINK_PATH = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
LANGUAGES = {
    ".py": "python",
    ".c": "c",
    ".sh": "sh",
    ".toml": "toml",
    ".cff": "yaml",
    "": "",
}


def site_path(source: Path) -> str:
    """Return the place of a file or folder of the repository among the site's sources."""
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    if source.suffix == ".ipynb":  # mkdocs-jupyter finds the file on disk by this path
        return source.relative_to(ROOT).as_posix()
    # MkDocs leaves out names that start with a dot, such as .ci.
    path = "/".join(part.lstrip(".") for part in source.relative_to(ROOT).parts)
    if source.is_dir():
        return f"repository/{path}/index.md"
    return f"repository/{path}.md" if source.suffix in LANGUAGES else f"repository/{path}"


def linked_paths(markdown: str, source: Path) -> dict[str, Path]:
    """Map each link of a page to the file or folder that it means, if that exists."""
    folder = source if source.is_dir() else source.parent
    paths = {link: (folder / link).resolve() for link in LINK_PATH.findall(markdown)}
    return {link: path for link, path in paths.items() if path.exists()}


def as_markdown(source: Path) -> str | None:
    """Return the page that shows a file or folder, or None if it is to be copied."""
    title = f"# {source.relative_to(ROOT).as_posix()}\n\n"
    if source.is_dir():
        names = sorted(path.name for path in source.glob("[!._]*"))
        return title + "".join(f"- [{name}]({name})\n" for name in names)
    if source.suffix in LANGUAGES:
        text = source.read_text(encoding="utf-8")
        return f"{title}````{LANGUAGES[source.suffix]}\n{text}````\n"
    return source.read_text(encoding="utf-8") if source.suffix == ".md" else None


def redirect(markdown: str, source: Path) -> str:
    """Point a page's links at the site's copies. Broken ones stay, for MkDocs to report."""
    folder = os.path.dirname(site_path(source)) or "."
    links = {
        link: Path(os.path.relpath(site_path(path), folder)).as_posix()
        for link, path in linked_paths(markdown, source).items()
    }
    return LINK_PATH.sub(lambda match: links.get(match[0], match[0]), markdown)


def site_file(source: Path, markdown: str | None, config: Any) -> File:
    """Return what the site gets for a file or folder, whose page is ``markdown``."""
    if source.suffix == ".ipynb":
        return File(
            site_path(source), str(ROOT), config.site_dir, config.use_directory_urls
        )
    content = source.read_bytes() if markdown is None else redirect(markdown, source)
    return File.generated(config, site_path(source), content=content)


@event_priority(50)  # before mkdocs-jupyter looks for notebooks among the files
def on_files(files: Files, config: Any) -> Files:
    """Add everything outside docs/ that can be reached from the manual by links."""
    waiting = [DOCS / page.src_uri for page in files.documentation_pages()]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        markdown = as_markdown(source)
        for path in linked_paths(markdown or "", source).values():
            if path not in seen and not path.is_relative_to(DOCS):
                seen.add(path)
                waiting.append(path)
        if original := files.get_file_from_path(site_path(source)):
            files.remove(original)
        files.append(site_file(source, markdown, config))
    return files
