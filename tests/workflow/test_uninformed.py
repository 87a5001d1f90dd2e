"""The layer that says where the data tell almost nothing."""

import exact
import gstools as gs
import numpy as np
import pandas as pd
import pytest

import gstools_hmat as gh

# From the middle of the data, which fill the unit square, to far outside
LINE = pd.DataFrame({"x": np.geomspace(0.5, 30, 60), "y": 0.5})


def survey(model, rng):
    pos = rng.random((2, 80))
    return pd.DataFrame({"x": pos[0], "y": pos[1], "v": exact.draw(model, pos, rng)})


def mapped(data, model):
    hold = {name: getattr(model, name) for name in ("var", "len_scale", "nugget")}
    return gh.interpolate(data, at=LINE, family="exponential", hold=hold)


def test_it_marks_where_four_fifths_of_the_variance_are_left(rng):
    model = gs.Exponential(dim=2, len_scale=0.1, nugget=0.3)
    found = mapped(survey(model, rng), model)
    left = found.variance - model.nugget
    assert set(found.uninformed[left < 0.7]) == {0}
    assert set(found.uninformed[left >= 0.8]) == {1}


def test_a_sill_far_above_the_data_does_not_count(rng):
    model = gs.Exponential(dim=2, var=1000, len_scale=1000)
    found = mapped(survey(model, rng), model)
    assert found.variance.max() < 0.1 * model.sill
    assert set(found.uninformed[LINE.x < 1]) == {0}
    assert set(found.uninformed[LINE.x > 2]) == {1}


@pytest.mark.parametrize("secondary", [None, "w"])
def test_calm_data_under_an_earlier_fit_still_tell_something(secondary, rng):
    data = survey(gs.Exponential(dim=2, len_scale=0.3, nugget=0.1), rng)
    data["w"] = data.v + rng.normal(size=len(data))
    first = gh.interpolate(data, "v", at=LINE, family="exponential", secondary=secondary)
    calm = gh.interpolate(data.assign(v=data.v / 10), at=LINE, model=first)
    assert set(calm.uninformed[LINE.x < 0.9]) == {0}
    assert set(calm.uninformed[LINE.x > 3]) == {1}
