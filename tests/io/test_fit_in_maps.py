"""A map file holds the text of its fit."""

import json

import numpy as np
import pytest

from gstools_hmat.io import writing
from gstools_hmat.io.grid_targets import GridTargets, chunk_of
from gstools_hmat.io.grids import Grid
from gstools_hmat.io.layout import Layout
from gstools_hmat.io.reading import fit_text_in
from gstools_hmat.io.reporting import InputError
from gstools_hmat.io.targets import Metadata

MAPS = ["map.tif", "map.nc", "map.gpkg", "map.vtr"]


def write_map(path, attributes):
    layout = Layout(("x", "y"), "v", False, ("m", "m"), ("x", "y", "v"), "EPSG:28992")
    targets = GridTargets(layout, Grid.of_cells([0, 0], [2, 2], [3, 2]))
    chunk = chunk_of(targets.whole, {"estimate": np.arange(6.0)})
    writing.write_grid(path, targets, [chunk], Metadata({"estimate": "v"}, {}, attributes))


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("ensure_ascii", [True, False])
def test_a_long_fit_survives_inside_the_file(tmp_path, name, ensure_ascii):
    fit = {"names": [f'砷 µg/l <&amp;> "{k}" ]]> a=b \\ %41  \n' for k in range(5000)]}
    text = json.dumps(fit, indent=1, ensure_ascii=ensure_ascii) + "\n"
    write_map(tmp_path / name, {"fit": text})
    assert [each.name for each in tmp_path.iterdir()] == [name]
    assert fit_text_in(tmp_path / name) == text


@pytest.mark.parametrize("name", MAPS)
def test_a_map_without_a_fit_says_so(tmp_path, name):
    write_map(tmp_path / name, {})
    with pytest.raises(InputError, match="holds no fit"):
        fit_text_in(tmp_path / name)


def test_other_files_are_no_maps(tmp_path):
    (tmp_path / "fit.tif").write_text('{"format": "gstools_hmat.Fit"}')
    for name in "fit.tif", "missing.tif", ".":
        assert fit_text_in(tmp_path / name) is None
