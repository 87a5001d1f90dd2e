"""Censored values as laboratories write them: in cells, formats and columns of flags."""

import logging
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gstools_hmat import SolverWarning
from gstools_hmat.io.censoring import values_and_sides
from gstools_hmat.io.formats import text, vector, xlsx
from gstools_hmat.io.measurements import measurements_in
from gstools_hmat.io.other_tables import measurements_beside
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.table_targets import targets_at_data, targets_in
from gstools_hmat.io.tables.sheet import Dialect


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "gstools_hmat.io")


def frame(values, **columns):
    steps = np.arange(len(values))
    places = {"x": 1000.5 + steps, "y": 4000.5 + steps**2}
    return pd.DataFrame({**places, "As": values, **columns})


def read(source, dialect=None, **options):
    if isinstance(source, str):
        Path("data").write_text(source, encoding="utf-8")
        source = Path("data")
    return measurements_in(read_table(source, dialect), censorable=True, **options)


def found(source, dialect=None, **options):
    data = read(source, dialect, **options)
    return data.values.tolist(), None if data.sides is None else data.sides.tolist()


def workbook(cells):
    """Save pairs of a value and its format."""
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "As"])
    for k, (value, code) in enumerate(cells):
        book.active.append([1000.5 + k, 4000.5 + k * k, value])
        book.active.cell(k + 2, 3).number_format = code
    book.save("data.xlsx")
    return Path("data.xlsx")


BELOW = [
    "<0.5", "< 0.5", "<.5", "<=0.5", "=<0.5", "≤0.5", "≤\xa00.5", "\uff1c0.5", "'<0.5",
    "(<0.5)", "<5E-1", "ND<0.5", "ND (<0.5)", "n.d. <0.5", "n.d.<.5", "ND(0.5)", "ND @ 0.5",
    "<LOD 0.5", "< LOQ (0.5)", "<MDL=0.5", "<0.5 (LOD)", "0.5 U", "0.5U", "0.5 UJ",
    "0.50 (U)", "<0.5 U", "0.5 ND", "BDL (0.5)", "less than 0.5", "0.5 <RL",
]  # fmt: skip
YES_IS_BELOW = [
    "NonDetect", "not detected", "undetected", "below_detection_limit", "<LOD", "BDL",
    "Censored (yes/no)",
]  # fmt: skip
NO_IS_BELOW = [
    "detect_flag", "IsDetected", "D_As", "uncensored", "above_LOD", ">DL", "observed",
    "Detected (yes/no)",
]  # fmt: skip


@pytest.mark.parametrize(
    ("cell", "side"),
    [(cell, -1) for cell in BELOW]
    + [(cell, 1) for cell in (">0.5", "≥0.5", ">= 0.5", ">ULOQ 0.5", ">0.5 E")]
    + [(cell, 0) for cell in ("0.5 J", "0.5J", "0.5 J-", "0.5 JB")],
)
def test_cells(cell, side):
    expected = [0.5, 2, 0.5], [side, 0, side] if side else None
    assert found(f"x,y,As\n1000,4000,{cell}\n1001,4002,2\n1003,4001,{cell}\n") == expected


@pytest.mark.parametrize(
    "cell",
    [
        "0.5<",
        "<>0.5",
        "ND>1",
        ">1 U",
        "0.5 R",
        "0.5 B",
        "<0.5 mg/l",
        "<1-2",
        "<1.2.3",
        "U 1",
    ],
)
def test_cells_in_doubt_are_refused(cell):
    with pytest.raises(ValueError, match=r"row 1, column 'As'.* is not a number"):
        read(frame(["1", cell, "3"]))


@pytest.mark.parametrize("cell", ["ND", "n.d.", "BDL", "<LOD", "< DL", "ND (<RL)", "TNTC"])
def test_a_limit_is_needed(cell):
    with pytest.raises(ValueError, match=r"row 1, .*without its limit.*<0.5.*`censored`"):
        read(frame(["<1", cell, "3"]))
    with pytest.warns(SolverWarning, match="`na` drops 1 non-detect.*`censored`"):
        assert found(frame(["<1", cell, "3"]), Dialect(na=(cell,))) == ([1, 3], [-1, 0])


def test_the_decimal_mark_is_seen_through_qualifiers():
    rows = "x;y;As\n1.500;4000;{}\n2.500;4100;{}\n3.500;4300;7\n"
    data = read(rows.format("< 0,5", ">1.200"))
    assert (data.values.tolist(), data.pos[0, 0]) == ([0.5, 1200, 7], 1500)
    data = read(rows.format("0.5 U", ">1,200"))
    assert (data.values.tolist(), data.pos[0, 0]) == ([0.5, 1200, 7], 1.5)
    with pytest.raises(ValueError, match="Use one mark"):
        read(rows.format("<0,5", "1.5").replace(".500", "500"))
    with pytest.raises(ValueError, match="ambiguous"):
        read(rows.format("<1,200", "3").replace(".500", "500"))
    assert found("1000,5 4000,5 <0,5\n1001,5 4002,5 <0,25\n")[0] == [0.5, 0.25]


def test_stored_numbers_say_nothing_of_the_mark_in_text():
    for make in (frame, lambda cells: workbook((cell, "General") for cell in cells)):
        assert found(make([1.234, "<0,5", 2])) == ([1.234, 0.5, 2], [0, -1, 0])
        with pytest.raises(ValueError, match="ambiguous"):
            read(make([1.5, "<1,250", 2]))
        assert found(make([1.5, "<1,250", 2]), Dialect(decimal=","))[0] == [1.5, 1.25, 2]


@pytest.mark.parametrize("cells", [["0.5 U", "0.7 J"], ["≤1", "≤2"], ["ND<1", "2 J"]])
def test_a_column_without_a_plain_number_is_the_value(cells):
    assert (
        read(frame(cells, zone=["33U", "56J"], size=["<2.5", ">2.5"])).layout.value == "As"
    )


@pytest.mark.parametrize("suffix", ["parquet", "gpkg"])
def test_formats_with_types(suffix):
    geopandas = pytest.importorskip("geopandas")
    table, path = frame(["<0,5", "1,5", None, ">9"]), Path(f"data.{suffix}")
    if suffix == "parquet":
        table.to_parquet(path)
    else:
        points = geopandas.points_from_xy(table.x + 5e5, table.y + 5e6, crs=32633)
        geopandas.GeoDataFrame(table[["As"]], geometry=points).to_file(path)
    assert found(path) == ([0.5, 1.5, 9], [-1, 0, 1])


def test_signs_in_the_formats_of_cells():
    cases = [
        (0.5, '"<"0.0', 0.5, -1),
        (1.234, r"\<\ 0.0", 1.234, -1),
        (2, "<General", 2, -1),
        (3, '0.00" U"', 3, -1),
        (4, '[Red]">"#,##0" mg/l"', 4, 1),
        ("5", '"<"@', 5, -1),
        (-0.2, '0.0;"<"0.0', 0.2, -1),
        (0.2, '0.0;"<"0.0', 0.2, 0),
        (0.1, '[<0.5]"<0.5";0.00', 0.5, -1),
        (0.7, '[<0.5]"<0.5";0.00', 0.7, 0),
        (0.3, "[<1]0.00;0", 0.3, 0),
        (6, '0.0" mg/l"', 6, 0),
    ]
    values, codes, limits, sides = map(list, zip(*cases, strict=True))
    assert found(workbook(zip(values, codes, strict=True))) == (limits, sides)
    with pytest.raises(ValueError, match="'ND' is a non-detect"):
        read(workbook([(1, "0"), (0, '0;-0;"ND"')]))


@pytest.mark.parametrize(
    ("name", "flags", "sides"),
    [
        ("censored", [True, False, False], [-1, 0, 0]),
        ("flag", [1, 0, np.nan], [-1, 0, 0]),
        ("As_cen", ["Yes", "no", ""], [-1, 0, 0]),
        ("remark", ["<", "=", ">"], [-1, 0, 1]),
        ("qualifier", ["UJ", "J", None], [-1, 0, 0]),
        ("detected", ["ND", "Detected", "D"], [-1, 0, 0]),
        ("right_censored", [0, 0, 1], [0, 0, 1]),
        ("censored", [0, 0, 0], None),
    ]
    + [(name, ["Y", "N", "N"], [-1, 0, 0]) for name in YES_IS_BELOW]
    + [(name, ["N", "Y", "Y"], [-1, 0, 0]) for name in NO_IS_BELOW],
)
def test_flags(name, flags, sides):
    assert found(frame([0.5, 2, 3], **{name: flags}), censored=name) == ([0.5, 2, 3], sides)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("flag", ["U", "R", ""], "row 1, column 'flag': 'R' is no known flag"),
        ("cens", [1, 0, -1], "row 2, .*'-1' is ambiguous"),
        ("status", [0, 1, 1], "may mean censored or measured"),
        ("detection_limit_flag", ["Y", "N", "N"], "may mean censored or measured"),
        ("detect/non-detect", [0, 1, 1], "may mean censored or measured"),
        ("flag (0 = ND)", [0, 1, 1], "may mean censored or measured"),
        ("flag", ["N", "D", "D"], "own code"),
        ("flag", ["N", "", ""], "own code"),
        ("detected", ["", "Y", "Y"], "row 0, .*does not say"),
        ("text", ["<1", "", ""], "`value` itself"),
    ],
)
def test_flags_in_doubt_are_refused(name, flags, message):
    with pytest.raises(ValueError, match=message):
        read(frame([0.5, 2, 3], **{name: flags}), censored=name)


def test_the_name_of_an_element_says_nothing_about_its_flags():
    for element in ("Nd", "NO"):
        name = f"{element}_detected"
        table = frame([0.5, 2, 3], **{name: [0, 1, 1]}).rename(columns={"As": element})
        assert found(table, value=element, censored=name)[1] == [-1, 0, 0]


def test_flags_beside_qualified_cells():
    cells = ["<0.5", "2 J", ">9"]
    for name, flags in [("censored", [1, 0, 1]), ("detected", [0, 1, 1]), ("q", [""] * 3)]:
        assert found(frame(cells, **{name: flags}), censored=name)[1] == [-1, 0, 1]
    for row, flags in enumerate([["=", "", ""], ["", "U", ""], ["", "", "<"]]):
        with pytest.raises(ValueError, match=f"row {row}, .*contradicts the value"):
            read(frame(cells, q=flags), censored="q")
    with pytest.raises(ValueError, match="contradicts"):
        read(frame(cells, censored=[0, 0, 1]), censored="censored")


def test_flagged_rows_need_a_limit():
    for gap in (np.nan, -999):
        with pytest.raises(ValueError, match=r"row 0, .*gives no limit.*<0.5"):
            read(frame([gap, 2, 3], q=["U", "", ""]), Dialect(na=("-999",)), censored="q")
    with pytest.warns(SolverWarning, match="write the limit in its place"):
        read(frame([0, 2, 3], q=["U", "", ""]), censored="q")


def test_yes_and_no_are_explained(caplog):
    read(frame([0.5, 2, 3], detected=[0, 1, 1]), censored="detected")
    assert "no (or 0) is taken to mean that the true value lies below" in caplog.text
    with pytest.warns(SolverWarning, match="may mean something else"):
        read(frame([0.5, 2, 3], flag=[0, 1, 1]), censored="flag")


def test_flags_are_neither_value_nor_coordinate():
    assert read("1 1000 4000 0.5\n0 1001 4002 2\n", censored="1").columns == [1, 2, 3]
    table = frame([0.5, 2], q=[1, 0]).rename(columns={"As": "z"})
    assert read(table, censored="q").columns == [0, 1, 2]
    for name in ("x", "z"):
        with pytest.raises(ValueError, match="both"):
            read(table, value="z", censored=name)


def test_only_the_value_may_be_censored():
    table = frame([0.5, 2, 3], Pb=["<1", "2", "3"], Zn=[4, 5, 6], censored=[1, 0, 0])
    data = read(table, value="As", censored="censored")
    assert measurements_beside(data, data.table, 4, (), "").sides is None
    for attempt in (
        lambda: measurements_beside(data, data.table, 3, (), ""),
        lambda: measurements_in(data.table, value="Pb"),
        lambda: read(table, coords=["x", "Pb"], value="As"),
    ):
        with pytest.raises(ValueError, match="Only the value"):
            attempt()


def test_unused_flags_are_warned_of_unless_the_rows_are_censored_anyway():
    flags = {"detect_flag": ["N", "Y", "Y"]}
    with pytest.warns(SolverWarning, match="marks 1 row.*`censored='detect_flag'`"):
        read(frame([0.5, 2, 3], **flags))
    assert found(frame(["<0.5", 2, 3], **flags))[1] == [-1, 0, 0]
    assert found(frame([0.5, 2, 3], q=["U", "", ""], **flags), censored="q")[1] == [
        -1,
        0,
        0,
    ]


def test_the_note_and_subsets_count_the_rows_in_use(caplog):
    table = frame(["<9", "<0.5", "<2", None, "3", ">9999"])
    table.loc[0, "x"] = np.nan
    data = read(table)
    assert (
        "3 of 4 values of As are censored: 2 below limits of 0.5 to 2, and 1 above a "
        "limit of 9999." in caplog.text
    )
    assert data.subset(data.values > 1).sides.tolist() == [-1, 0, 1]
    assert data.subset(data.values == 3).sides is None
    values, sides = values_and_sides(data.table, 2)
    np.testing.assert_array_equal(values, [9, 0.5, 2, np.nan, 3, 9999])
    assert sides.tolist() == [-1, -1, -1, 0, 0, 1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg"])
def test_cells_are_written_back_as_they_were(suffix):
    if suffix == "gpkg":
        pytest.importorskip("geopandas")
    write = {
        "csv": text.write_csv,
        "xlsx": xlsx.write,
        "gpkg": lambda *arguments: vector.write_geopackage(*arguments, None),
    }[suffix]
    data = read("x;y;As;q\n1000;4000;< 0,5;<\n1001;4002;1,5;=\n1003;4001;2 J;\n")
    for k, targets in enumerate([targets_at_data(data), targets_in(data.table, data)]):
        write(path := Path(f"{k}.{suffix}"), targets, {"estimate": np.ones(3)})
        again = read(path, value="As", censored="q", geographic=False)
        assert again.table.texts(2).tolist()[::2] == ["< 0,5", "2 J"]
        assert (again.values.tolist(), again.sides.tolist()) == ([0.5, 1.5, 2], [-1, 0, 0])
