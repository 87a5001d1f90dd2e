"""Build the compiled engine. GSTOOLS_HMAT_CHECKED=1 turns bounds checks on."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

ENGINE = Path("gstools_hmat/hmatrix")
CHECKED = os.environ.get("GSTOOLS_HMAT_CHECKED") == "1"


def extension(source: Path) -> Extension:
    """Describe one Cython module; the vector loops are linked into ``_dense``."""
    sources = [source, ENGINE / "simd.c"] if source.stem == "_dense" else [source]
    return Extension(
        f"gstools_hmat.hmatrix.{source.stem}",
        [path.as_posix() for path in sources],
        include_dirs=[ENGINE.as_posix()],
        depends=[path.as_posix() for path in ENGINE.glob("*.h")],
        define_macros=[("GSTOOLS_HMAT_CHECKED", "1")] if CHECKED else [],
        extra_compile_args=[] if os.name == "nt" else ["-O3", "-g1", "-fno-wrapv"],
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(ENGINE.glob("*.pyx"))],
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
