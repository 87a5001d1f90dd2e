"""Renew the tutorial's pictures, and the outputs that are stored in the notebooks.

Compare what this prints with the tutorial's text. The other pictures in images/ come from
examples/demo.py and benchmarks/plots.py.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

DOCS = Path(__file__).resolve().parent
NOTEBOOKS = DOCS.parent / "examples" / "notebooks"
# The pictures get a palette of this many colours, which makes their files much smaller.
COLOURS = 256


def draw_tutorial() -> None:
    """Run the tutorial's code, and keep the pictures that it saves."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for path in Path().glob("*.png"):
            with Image.open(path) as picture:
                small = picture.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / "images" / path.name, optimize=True)


def run_notebook(path: Path) -> None:
    """Store a notebook's outputs, but not standard error, which has the progress bars."""
    notebook = NotebookClient(nbformat.read(path, 4), record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    draw_tutorial()
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        run_notebook(path)
