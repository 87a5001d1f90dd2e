"""VTK files, read back by the format's specification."""

import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from gstools_hmat.io import writing
from gstools_hmat.io.grid_targets import GridTargets, chunk_of
from gstools_hmat.io.grids import Grid
from gstools_hmat.io.layout import Layout
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.reporting import InputError
from gstools_hmat.io.tables.dates import TimeAxis
from gstools_hmat.io.targets import Metadata

ODD_NAME = 'Cu <µg> & "Å"'
UNEVEN = Grid([np.array([7.0, 3, 1]), np.array([5.0])], (-3.0, 4.0))


def grid_targets(grid, times=None):
    names = tuple("xyz"[: len(grid.axes)])
    axis = None if times is None else TimeAxis("day", True)
    layout = Layout(names, "v", False, ("",) * len(names), (*names, "v"), None, axis)
    return GridTargets(layout, grid, times)


def field(pos):
    """A different value in each cell, and none in some."""
    values = np.array([1, 100, 1e4])[: len(pos)] @ pos
    return np.where(pos[0] < 12, np.nan, values)


def write(path, targets, layers):
    chunks = [chunk_of(targets.whole, layers)]
    writing.write_grid(path, targets, chunks, Metadata({}, {}, {"fit": "{}"}))


def read(path):
    """The lower and the upper corner of each cell, and the cell data."""
    header, _, raw = path.read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    root = ElementTree.fromstring(header + b"</VTKFile>")
    assert root.get("byte_order").lower().startswith(sys.byteorder)

    def arrays(tag):
        found = {}
        for each in root.iterfind(f".//{tag}/DataArray"):
            start = int(each.get("offset")) + 8
            size = int.from_bytes(raw[start - 8 : start], sys.byteorder)
            content = raw[start : start + size]
            found[each.get("Name")] = np.frombuffer(content, each.get("type").lower())
        return found

    if cells := arrays("Cells"):
        points = arrays("Points")["points"].reshape(-1, 3)
        corners = points[cells["connectivity"].reshape(len(cells["types"]), -1)]
        assert set(cells["types"]) == {{2: 3, 4: 8, 8: 11}[corners.shape[1]]}
        return corners[:, 0].T, corners[:, -1].T, arrays("CellData")
    borders = list(arrays("Coordinates").values())
    if not borders:
        extent, origin, spacing = (
            np.array(root[0].get(key).split(), dtype=float)
            for key in ("WholeExtent", "Origin", "Spacing")
        )
        borders = [
            origin[k] + spacing[k] * np.arange(extent[2 * k + 1] + 1) for k in range(3)
        ]
    lower, upper = (
        np.meshgrid(*(b[cut] if len(b) > 1 else b for b in borders[::-1]), indexing="ij")
        for cut in (slice(-1), slice(1, None))
    )
    return *(np.reshape(each[::-1], (3, -1)) for each in (lower, upper)), arrays("CellData")


@pytest.mark.parametrize("name", ["a.vtr", "a.b.VTI", "a.vtu"])
@pytest.mark.parametrize("steps", [(2,), (2, -3), (-2, 3, -0.5), (2, 3, 0.5)])
def test_values_lie_in_their_cells(tmp_path, name, steps):
    dim = len(steps)
    grid = Grid.of_cells([14 - 2 * steps[0], 20, -5][:dim], steps, [4, 3, 2][:dim])
    targets = grid_targets(grid)
    values = field(targets.at(targets.whole).pos)
    write(tmp_path / name, targets, {"estimate": values, ODD_NAME: -values})
    assert [each.name for each in tmp_path.iterdir()] == [name]
    lower, upper, data = read(tmp_path / name)
    assert lower.shape[1] == grid.size * (3 / 4 if name == "a.vtu" else 1)
    assert np.all([*np.abs(steps), 0, 0][:3] == (upper - lower).T)
    np.testing.assert_array_equal(data["estimate"], field((lower + upper)[:dim] / 2))
    np.testing.assert_array_equal(data[ODD_NAME], -data["estimate"])


def test_draws_and_times_on_uneven_cells(tmp_path):
    targets = grid_targets(UNEVEN, np.array([0.0, 31]))
    write(tmp_path / "a.vtr", targets, {"simulation": np.arange(12.0).reshape(2, 6)})
    lower, upper, data = read(tmp_path / "a.vtr")
    assert lower[:2].tolist() == [[0, 2, 5], [3, 3, 3]]
    assert upper[:2].tolist() == [[2, 5, 9], [7, 7, 7]]
    assert {name: values.tolist() for name, values in data.items()} == {
        "draw_1 1970-01-01": [2, 1, 0],
        "draw_1 1970-02-01": [5, 4, 3],
        "draw_2 1970-01-01": [8, 7, 6],
        "draw_2 1970-02-01": [11, 10, 9],
    }
    with pytest.raises(InputError, match="a VTK file"):
        read_table(tmp_path / "a.vtr")


def test_what_cannot_be_written_is_refused_beforehand(tmp_path):
    with pytest.raises(InputError, match=r"\.vtk cannot be written.*\.vtr"):
        writing.check_format(tmp_path / "a.vtk", True)
    with pytest.raises(InputError, match="unevenly spaced"):
        writing.check_size(tmp_path / "a.vti", grid_targets(UNEVEN), 2, None)
    huge = grid_targets(Grid.of_cells([0] * 3, [1] * 3, [300] * 3))
    with pytest.raises(InputError, match="beyond the limit"):
        writing.check_size(tmp_path / "a.vtr", huge, 2, None)
