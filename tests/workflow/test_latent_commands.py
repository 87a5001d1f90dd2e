"""The commands, on tables of counts and of censored values."""

import io

import numpy as np
import pandas as pd
import pytest
from hidden_survey import MODEL, pos_of, survey

import gstools_hmat as gh

TABLE, TARGETS = survey(), survey(6, seed=5)
KNOWN = "--family exponential --hold var=0.8 --hold len_scale=2 --hold nugget=0.1"


@pytest.fixture(autouse=True)
def _files(_in_empty_folder):
    TABLE.to_csv("data.csv", index=False)
    TARGETS[["x", "y"]].to_csv("at.csv", index=False)


def test_fit_predict_and_simulate_counts(run):
    kind = "--value birds --likelihood poisson --exposure effort"
    printed = run(f"fit data.csv {kind} {KNOWN} -o fit.json --plot fit.png")
    assert "model of Poisson counts" in printed.out
    krige = gh.LatentKriging(
        MODEL, pos_of(TABLE), TABLE.birds, "poisson", exposure=TABLE["effort (h)"],
        scale="response",
    )  # fmt: skip
    printed = run("predict data.csv --model fit.json --at at.csv")
    assert "estimate is the expected birds per effort" in printed.err
    found = pd.read_csv(io.StringIO(printed.out))
    np.testing.assert_allclose(found.estimate, krige.expected(pos_of(TARGETS))[0], 1e-6)
    printed = run("simulate data.csv --model fit.json --at at.csv --draws 3 --seed 4")
    assert "not of new observations" in printed.err
    draws = pd.read_csv(io.StringIO(printed.out)).filter(like="draw").T
    np.testing.assert_allclose(draws, gh.simulate(krige, pos_of(TARGETS), 4, size=3), 1e-6)
    printed = run("simulate data.csv --model fit.json --at at.csv --exact", status=1)
    assert "--exact cannot be combined with the poisson likelihood" in printed.err
    printed = run("predict data.csv --model fit.json --zones hull")
    assert "only if 'effort (h)' has the unit of area" in printed.err


def test_the_command_counts_the_censored_values(run):
    count = np.sum(TABLE.Pb_flag == "U")
    for columns in ("--value As", "--value Pb --censored Pb_flag"):
        printed = run(f"fit data.csv {columns} --normalizer log {KNOWN}")
        assert f"censored: {count} below a limit of 0.6" in printed.err
        assert f"Note: {count} of 150 values are censored" in printed.out


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("birds", "Consider --likelihood poisson or --likelihood negbin."),
        (
            "share",
            "--likelihood binomial, with the successes as values and trials as --exp",
        ),
    ],
)
def test_a_gaussian_fit_suggests_the_option(run, value, advice):
    TABLE.assign(share=TABLE.ill / TABLE["effort (h)"]).to_csv("data.csv", index=False)
    assert advice in run(f"fit data.csv --value {value} {KNOWN}").out
