"""Repeated sites: how they are recognised, reported and left out."""

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import draw, uniform

import gstools_hmat as gh
from gstools_hmat.cli.main import main
from gstools_hmat.kriging.sites import sites_within_rounding

MODEL = gs.Exponential(dim=2, len_scale=300, nugget=0.1)
RANDOM = np.random.default_rng(0)
POS = 1000 * uniform(40, RANDOM)
TABLE = pd.DataFrame({"x": POS[0], "y": POS[1], "v": draw(MODEL, POS, RANDOM)})


def count_sites(pos, values):
    return sites_within_rounding(pos, values).count


@pytest.mark.parametrize(
    ("rounded", "scatter"),
    [
        (lambda pos: pos + 2e-8, 1),
        (lambda pos: pos.astype(np.float32), 1),
        (lambda pos: pos.round(5), 1),
        (lambda pos: pos.round(4), 0.001),
        (lambda pos: pos.round(3), 0),
    ],
)
@pytest.mark.parametrize("copied", [3, 100])
def test_rounded_copies_are_one_site(rounded, scatter, copied, rng):
    pos, values = 5 * uniform(100, rng) + [[10], [48]], rng.normal(size=100)
    pos = np.hstack([pos, rounded(pos[:, :copied])])
    values = np.append(values, values[:copied] + scatter * rng.normal(size=copied))
    expected = np.append(np.arange(100), np.arange(copied))
    np.testing.assert_array_equal(sites_within_rounding(pos, values).first, expected)


def test_close_samples_are_not_one_site(rng):
    centres = 1e5 * uniform(12, rng)
    holes = np.vstack([np.repeat(centres, 50, axis=1), np.tile(0.01 * np.arange(50), 12)])
    track = np.hstack([centres, centres[:, :1] + 0.05 * np.arange(1, 5000)])
    nested = centres
    for step in 10.0 ** np.arange(3, -3, -1):
        angles = rng.uniform(0, 7, nested.shape[1])
        nested = np.hstack(
            [nested, nested + step * np.array([np.cos(angles), np.sin(angles)])]
        )
    pairs = np.hstack([centres, centres + 10])
    for pos in (holes, track, nested, pairs, rng.random((1, 3000)), uniform(20000, rng)):
        count = pos.shape[1]
        smooth = np.sin(pos.sum(axis=0) / 1e4)
        for values in (rng.normal(size=count), smooth, np.zeros(count)):
            assert count_sites(pos, values) == count


def test_library_warns_of_rounded_copies_and_leaves_them_out_together():
    pos, values = np.hstack([POS, POS + 1e-5]), np.tile(TABLE.v, 2)
    krige = gs.krige.Ordinary(MODEL, pos, values)
    with pytest.warns(gh.SolverWarning, match='80 rows at 40 sites.*groups="sites"'):
        gh.cross_validate(krige)
    expected = gs.krige.Ordinary(MODEL, *(np.delete(a, [0, 40], -1) for a in (pos, values)))
    found = np.array(gh.cross_validate(krige, "sites"))[:, [0, 40]]
    np.testing.assert_allclose(found, expected(pos[:, [0, 40]]))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(table, command, *options):
        table.to_csv("data.csv", index=False)
        holds = "--family exponential --hold len_scale=300 --hold nugget=0.1"
        status = main([command, "data.csv", "--value", "v", *holds.split(), *options])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.mark.parametrize("shift", [0, 1e-5])
def test_copies_score_like_the_table_without_them(shift, run):
    copies = pd.concat([TABLE, TABLE[:25].assign(x=TABLE.x + shift), TABLE[:5]])
    printed = run(copies, "validate", "-o", "copies.csv")
    assert "70 rows at 40 sites" in printed.err
    assert ("by rounding" in printed.err) == bool(shift)
    assert "give the model a nugget" not in printed.err
    plain = run(TABLE, "validate", "-o", "plain.csv")
    assert "sites" not in plain.err
    assert printed.out.splitlines()[1:] == plain.out.splitlines()[1:]
    expected = pd.read_csv("plain.csv").estimate[copies.index]
    np.testing.assert_allclose(pd.read_csv("copies.csv").estimate, expected)


def test_copies_count_once_in_a_map():
    options = {"family": "exponential", "hold": {"var": 1, "len_scale": 300, "nugget": 0.5}}
    options["at"] = TABLE[["x", "y"]] + 7
    with pytest.warns(gh.SolverWarning, match="65 rows at 40 sites|each counts once"):
        found = gh.interpolate(pd.concat([TABLE, TABLE[:25]]), **options)
    np.testing.assert_allclose(found, gh.interpolate(TABLE, **options))


def test_twins_do_not_predict_each_other(run, rng):
    twins = pd.concat([TABLE, TABLE.assign(v=TABLE.v + 1e-3 * rng.normal(size=40))])
    printed = run(twins, "validate", "-o", "out.csv")
    assert "agree far better" in printed.err
    out = pd.read_csv("out.csv")
    np.testing.assert_allclose(out.estimate[:40], out.estimate[40:])
    assert np.std(out.estimate - out.v) > 0.3


@pytest.mark.parametrize(
    ("command", "column", "labels", "advice"),
    [
        ("fit", "SampleDate", [1, 2], "one date"),
        ("validate", "when", ["1.7.2020", "2.7.2020"], "one date"),
        ("predict --grid 2x2", "depth_m", [0.5, 1], "one depth"),
        ("simulate --grid 2x2", "campaign", ["a", "b"], "one of its values"),
    ],
)
def test_every_command_names_the_column_that_varies(
    command, column, labels, advice, run, rng
):
    table = pd.concat([TABLE, TABLE.assign(v=TABLE.v + rng.normal(size=40))])
    table = table.assign(number=range(80), elevation=table.x, other=rng.random(80))
    table[column] = np.repeat(labels, 40)
    told = run(table, *command.split()).err
    assert f"80 rows at 40 sites. Column '{column}' varies" in told
    assert advice in told


@pytest.mark.parametrize("west", [10, 177.5])
def test_degrees_written_with_fewer_digits(west, run, rng):
    lon = (TABLE.x / 200 + west + 180) % 360 - 180
    table = pd.DataFrame({"lon": lon, "lat": TABLE.y / 200 + 48, "v": TABLE.v})
    copies = table.round(3).assign(v=table.v + 0.005 * rng.normal(size=40))
    printed = run(pd.concat([table, copies]), "validate", "-o", "out.csv")
    assert "80 rows at 40 sites" in printed.out
    out = pd.read_csv("out.csv")
    assert np.std(out.estimate - out.v) > 0.3


def test_a_meridian_has_several_longitudes(run):
    table = pd.DataFrame({"lon": TABLE.x / 100 - 20, "lat": TABLE.y / 100, "v": TABLE.v})
    table = pd.concat([table, table[:3].assign(lon=table.lon + 360, v=0.0)])
    assert "43 rows at 40 sites." in run(table, "fit").err


@pytest.mark.filterwarnings("ignore::gstools_hmat.SolverWarning")
def test_copies_change_no_map_or_score_beside_a_real_repeat(rng):
    x, y, noise = rng.random((3, 120))
    table = pd.DataFrame({"x": 1000 * x, "y": 1000 * y, "v": np.sin(5 * x) + y + noise})
    table = pd.concat([table, table[:1].assign(v=table.v[0] + 0.3)])
    with_copies, targets = pd.concat([table, table[20:80]]), table[20:30][["x", "y"]] + 1
    maps, scores = [], []
    for data in (table, with_copies):
        maps.append(gh.interpolate(data, "v", at=targets, family="exponential"))
        scores.append(gh.validate(data, "v", family="exponential").attrs["scores"])
    pd.testing.assert_frame_equal(*maps, rtol=1e-6)
    assert scores[1] == pytest.approx(scores[0], rel=1e-6)
