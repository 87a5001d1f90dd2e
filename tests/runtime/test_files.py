"""A file is replaced whole or not at all, and errors name the path that the user gave."""

import errno
import os
import sys
from pathlib import Path

import pytest

import gstools_hmat as gh
from gstools_hmat.runtime.extras import require
from gstools_hmat.runtime.files import replacing

STORED = Path(__file__).parents[1] / "stored" / "fit-1.json"


@pytest.fixture
def old(tmp_path):
    (tmp_path / "fit.json").write_text("old")
    yield tmp_path / "fit.json"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_that_outgrows_its_limit(old):
    resource, fit = pytest.importorskip("resource"), gh.Fit.load(STORED)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
    try:
        with pytest.raises(OSError, match="too large") as caught:
            fit.save(old)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert caught.value.filename == str(old)


@pytest.mark.parametrize(
    ("function", "number", "message"),
    [
        ("mkdir", errno.EACCES, "No new file can be made in its folder"),
        ("mkdir", errno.ENOSPC, "No new file can be made.*No space"),
        ("fsync", errno.ENOSPC, "No space"),
        ("replace", errno.EPERM, "not permitted"),
    ],
)
def test_a_refusal_by_the_system(function, number, message, old, monkeypatch):
    def refuse(first, *_):
        raise OSError(number, os.strerror(number), None if function == "fsync" else first)

    monkeypatch.setattr(os, function, refuse)
    with pytest.raises(OSError, match=message) as caught:
        gh.Fit.load(STORED).save(old)
    assert (caught.value.errno, caught.value.filename) == (number, str(old))


def test_an_error_of_an_input_keeps_its_own_name(old):
    with pytest.raises(FileNotFoundError, match=r"mask\.tif"), replacing(old):
        (old.parent / "mask.tif").read_bytes()


def test_a_hint_has_pip_fetch_only_what_is_published(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r'pip install pyarrow .*"\.\[gis\]"') as caught:
        require("pyarrow.parquet", "gis", "Parquet")
    assert "hmat" not in str(caught.value)
