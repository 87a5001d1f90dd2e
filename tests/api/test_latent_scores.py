"""``scores`` and ``plot_residuals`` for counts, presences and censored values."""

import gstools as gs
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad_vec
from scipy.special import expit
from sklearn.metrics import brier_score_loss, roc_auc_score

import gstools_hmat as gh

_RANDOM = np.random.default_rng(3)
CENTRE, VARIANCE = _RANDOM.normal(size=120), _RANDOM.uniform(0.1, 1, 120)
SPREAD = np.sqrt(VARIANCE)
FIELD = _RANDOM.normal(CENTRE, SPREAD)
COUNTS = _RANDOM.poisson(3 * np.exp(FIELD))


def averaged(function, centre=CENTRE, spread=SPREAD):
    return quad_vec(lambda z: function(centre + spread * z) * stats.norm.pdf(z), -9, 9)[0]


def test_counts():
    found = gh.scores(COUNTS, CENTRE, VARIANCE, likelihood="poisson", exposure=3, level=0.8)
    errors = COUNTS - 3 * np.exp(CENTRE + VARIANCE / 2)
    low, high = averaged(lambda f: stats.poisson.cdf([COUNTS - 1, COUNTS], 3 * np.exp(f)))
    assert found == pytest.approx(
        {
            "rmse": np.sqrt(np.mean(errors**2)),
            "mae": np.abs(errors).mean(),
            "log_score": -np.log(high - low).mean(),
            "coverage": np.mean((high.clip(0.1, 0.9) - low.clip(0.1, 0.9)) / (high - low)),
        },
        rel=1e-5,
    )


@pytest.mark.parametrize("most", [1, 9])
def test_each_trial_counts_in_the_brier_score_and_the_auc(most, rng):
    trials, centre = rng.integers(1, most + 1, 120), CENTRE.round(1)  # with ties
    y = rng.binomial(trials, expit(FIELD))
    found = gh.scores(y, centre, np.ones(120), likelihood="binomial", exposure=trials)
    p = np.repeat(averaged(expit, centre, 1), trials)
    events = np.concatenate([np.arange(n) < k for k, n in zip(y, trials, strict=True)])
    assert found["brier"] == pytest.approx(brier_score_loss(events, p), rel=1e-5)
    assert found["auc"] == pytest.approx(roc_auc_score(events, p))
    assert ("coverage" in found) == (most > 1)
    assert "auc" not in gh.scores([0, 0], [-1, -2], [1, 1], likelihood="binomial")


def test_censored_values(rng):
    truth, limits = np.exp(FIELD), rng.choice([0.3, 0.8], 120)
    flags = np.select([truth < limits, truth > 5], ["<", ">"], "")
    y, law = truth.clip(limits, 5), stats.lognorm(SPREAD, scale=np.exp(CENTRE))
    given = np.exp(CENTRE), VARIANCE
    options = {"normalizer": gs.normalizer.LogNormal, "censored": flags}
    found = gh.scores(y, *given, **options)
    logs = np.select(
        [flags == "<", flags == ">"], [law.logcdf(y), law.logsf(y)], law.logpdf(y)
    )
    errors = truth.clip(0.8, 5) - law.median().clip(0.8, 5)
    grid = np.linspace(0.8, 5, 2001)[:-1, None] + 4.2 / 4000
    crps = 4.2 * np.mean((law.cdf(grid) - (grid >= truth)) ** 2)
    assert list(found) == [
        "log_score",
        "coverage",
        "clipped_rmse",
        "clipped_mae",
        "clipped_crps",
    ]
    assert found["log_score"] == pytest.approx(-logs.mean())
    assert found["clipped_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert found["clipped_crps"] == pytest.approx(crps, rel=1e-3)
    scatter = gh.plot_residuals(y, *given, **options).axes[2]
    assert len(scatter.lines[1].get_xdata()) == np.sum(flags != "")


def test_limits_that_leave_no_range_and_flags_that_mark_nothing():
    given = [2, 1, 3], [1, 2, 3], [1, 1, 1]
    assert list(gh.scores(*given, censored=["<", ">", ""])) == ["log_score", "coverage"]
    assert gh.scores(*given).items() < gh.scores(*given, censored=[False] * 3).items()
    with pytest.warns(gh.SolverWarning, match="leaves out 1 of 3 points"):
        found = gh.scores([2, 1, 3], [2, 2, 3], [1, 0, 1], censored=["<", "", ""])
    assert found["log_score"] == pytest.approx(np.log(2 * np.sqrt(2 * np.pi)) / 2)


@pytest.mark.parametrize("function", [gh.scores, gh.plot_residuals])
def test_estimates_on_the_wrong_scale_get_a_warning(function):
    with pytest.warns(gh.SolverWarning, match="give its likelihood"):
        function(COUNTS, CENTRE, VARIANCE)
    with pytest.warns(gh.SolverWarning, match='scale="link"'):
        function(COUNTS, np.exp(CENTRE), VARIANCE, likelihood="poisson", exposure=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "negbin"}, "needs its size"),
        ({"likelihood": "binomial"}, "more successes than trials"),
        ({"likelihood": "poisson", "variance": None}, "need the variances"),
        ({"likelihood": "poisson", "normalizer": gs.normalizer.LogNormal}, "a normalizer"),
        ({"exposure": 2}, "needs a likelihood"),
        ({"censored": [True]}, "an entry for each"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        gh.scores(COUNTS, CENTRE, **{"variance": VARIANCE} | options)
