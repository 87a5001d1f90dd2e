"""Compressed files and archives, and the files that are refused."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest
from sample_tables import CSV, GEOEAS, IGNORE_HINT_AT_DEGREES, assert_read, rows

from gstools_hmat.io.formats import archives
from gstools_hmat.io.reporting import InputError

pytestmark = IGNORE_HINT_AT_DEGREES


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("./a.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def as_workbook(content):
    pd.read_csv(io.BytesIO(content)).to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


CLUTTER = dict.fromkeys(
    ["d/", "__MACOSX/d/._a.csv", ".DS_Store", "README.txt", "a.pdf"], ""
)

PACKERS = {
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "bzip2": bz2.compress,
    "tar": tarred,
    "zip": lambda content: zipped(table=content),
    "zip with clutter": lambda content: zipped(**CLUTTER, **{"d/a.csv": content}),
    "zip of gzip": lambda content: zipped(table=gzip.compress(content)),
    "zip of xlsx": lambda content: zipped(table=as_workbook(content)),
}


@pytest.mark.parametrize("name", PACKERS)
def test_packed_files(name, read, monkeypatch):
    packed = PACKERS[name](CSV)
    assert_read(read(packed), "x|y|v")
    with pytest.raises(InputError, match="damaged"):
        read(packed[: len(packed) // 2])
    monkeypatch.setattr(archives, "LARGEST_FILE", 15_000)
    packed = PACKERS[name](CSV + b"1,2,3\n" * 2600)
    assert len(packed) < 15_000 or "xlsx" in name
    with pytest.raises(InputError, match="more than the limit"):
        read(packed)


def test_a_path_chooses_among_the_tables_of_an_archive(read):
    packed = zipped(**{"a.csv": "x,y\n1,2\n", "d/b.csv": CSV})
    assert_read(read(packed, member="d/b.csv"), "x|y|v")
    with pytest.raises(InputError, match=r"several tables: 'a\.csv', 'd/b\.csv'"):
        read(packed)
    with pytest.raises(InputError, match=r"no 'c\.csv'"):
        read(packed, member="c.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GEOEAS.replace("\n3", "\n4") + rows(), "announces 4 columns, but names 3"),
        (GEOEAS.replace("\n3", "\n2") + rows(), "announces 2 columns, but names 3"),
        (GEOEAS + rows() + "1 2\n3\n", "row 36, column 3.*each row on one line"),
        (GEOEAS + rows() + "1 2 ****\n", "row 36, column 'v'"),
        (zipped(), "empty"),
        (b"\x28\xb5\x2f\xfd\x00", "Zstandard"),
        (b"PAR1\x15\x00", "Parquet"),
    ],
    ids=range(7),
)
def test_refusals(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_choices_are_logged_and_nothing_is_printed(read, caplog, capsys):
    with caplog.at_level("INFO", "gstools_hmat.io"):
        read(CSV + b"7,50,NA\n")
    assert "points; coordinates" in caplog.text
    assert capsys.readouterr() == ("", "")
