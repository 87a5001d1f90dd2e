"""The signature of ``interpolate`` agrees with the table of options."""

import inspect

import pytest

import gstools_hmat as gh
from gstools_hmat.workflow.settings import OPTIONS, Settings

PARAMETERS = inspect.signature(gh.interpolate).parameters


def test_interpolate_declares_every_option_of_predict():
    own = {name for name, option in OPTIONS.items() if "predict" in option.texts}
    assert {*PARAMETERS} == own | {"tol", "threads", "solver"}


def test_its_defaults_are_those_of_the_table():
    defaults = {name: PARAMETERS[name].default for name in OPTIONS.keys() & PARAMETERS}
    assert Settings.of(defaults | {"data": "a.csv"}) == Settings.of({"data": "a.csv"})


@pytest.mark.parametrize(
    ("function", "name"), [(gh.interpolate, "test"), (gh.validate, "mask")]
)
def test_an_option_of_another_command_is_refused(function, name):
    with pytest.raises(TypeError, match=rf"{function.__name__}\(\) got an unexp.*'{name}'"):
        function("a.csv", **{name: "b.csv"})
