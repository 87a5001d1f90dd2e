"""``validate`` for counts, presences and censored values."""

import json
from functools import cache

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from exact import draw
from scipy import stats
from scipy.integrate import quad_vec
from scipy.special import expit
from sklearn.metrics import brier_score_loss, roc_auc_score

import gstools_hmat as gh
from gstools_hmat.workflow import leaving_out

MODEL = gs.Exponential(dim=2, len_scale=0.3)
HELD = {"family": "exponential", "hold": {"var": 1, "len_scale": 0.3, "nugget": 0}}
_RANDOM = np.random.default_rng(5)
POS = _RANDOM.random((2, 240))
FIELD, HOURS = draw(MODEL, POS, _RANDOM), _RANDOM.uniform(1, 6, 240)
SITES = pd.DataFrame({"x": POS[0], "y": POS[1], "part": np.where(POS[0] < 0.5, "w", "e")})
COUNTS = SITES.assign(v=_RANDOM.poisson(HOURS * np.exp(FIELD)), hours=HOURS)
PRESENCES = SITES.assign(v=_RANDOM.binomial(1, expit(FIELD - FIELD.mean())))
LIMITS = np.exp(np.median(FIELD)).round(2) * _RANDOM.choice([0.5, 1], 240)
ASSAYS = SITES.assign(v=np.maximum(np.exp(FIELD), LIMITS), below=np.exp(FIELD) < LIMITS)
OF_COUNTS = {"likelihood": "poisson", "exposure": "hours", **HELD}
OF_ASSAYS = {"censored": "below", "normalizer": "log", **HELD}


@cache
def counts():
    return gh.validate(COUNTS, "v", above=1.5, by="part", **OF_COUNTS)


def test_counts_are_predicted_at_their_own_exposures():
    rows, y = counts(), COUNTS.v.to_numpy()
    found = rows.attrs
    krige = gh.LatentKriging(MODEL, POS, y, "poisson", exposure=HOURS)
    centre, variance = gh.cross_validate(krige)
    given = {"likelihood": "poisson", "exposure": HOURS}
    assert found["scores"] == pytest.approx(gh.scores(y, centre, variance, **given), 1e-4)
    np.testing.assert_allclose(rows.expected, HOURS * np.exp(centre + variance / 2), 1e-3)
    np.testing.assert_allclose(rows.error, y - rows.expected)

    def integrand(z):
        mean = HOURS * np.exp(centre + z * np.sqrt(variance))
        return stats.norm.pdf(z) * stats.poisson.cdf([y - 1, y, 1.5 * HOURS], mean)

    low, high, below = quad_vec(integrand, -8, 8, epsabs=1e-6)[0]
    pit = stats.norm.cdf(rows.standardised_error)
    assert np.all((low - 1e-4 < pit) & (pit < high + 1e-4))
    np.testing.assert_allclose(rows.log_score, -np.log(high - low), atol=1e-3)
    brier = brier_score_loss(y / HOURS > 1.5, 1 - below)
    assert found["above"][0]["brier"] == pytest.approx(brier, 1e-3)
    constant = (y.sum() - y) / (HOURS.sum() - HOURS) * HOURS
    rmse = np.sqrt(np.mean((constant - y) ** 2))
    assert found["bias"]["expected"]["constant_rmse"] == pytest.approx(rmse)
    west = rows[rows.part == "w"]
    assert found["by"]["w"]["log_score"] == pytest.approx(west.log_score.mean())
    assert found["by"]["w"]["bias"] == pytest.approx(-west.error.mean())
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert not found["warnings"]


def test_presences(tmp_path):
    options = {"likelihood": "binomial", "by": "part", **HELD}
    rows = gh.validate(PRESENCES, "v", plot=tmp_path / "errors.png", **options)
    found, east = rows.attrs, rows[rows.part == "e"]
    assert found["scores"]["auc"] == pytest.approx(roc_auc_score(rows.v, rows.estimate))
    assert found["by"]["e"]["auc"] == pytest.approx(roc_auc_score(east.v, east.estimate))
    brier = brier_score_loss(rows.v, rows.estimate)
    assert found["reliability"]["brier"] == pytest.approx(brier)
    assert "interval" not in found["report"].lower()
    assert "CRPS" not in found["report"]
    swapped = PRESENCES.assign(v=(rows.estimate < 0.5) * 1, x=PRESENCES.x + 1e-3)
    with pytest.warns(gh.SolverWarning, match="too confident"):
        gh.validate(PRESENCES, test=swapped, model=rows)


@pytest.mark.parametrize("anew", [True, False])
def test_few_groups_are_propagated_anew(anew, monkeypatch):
    if not anew:
        monkeypatch.setattr(leaving_out, "_MOST_GROUPS", 1)
    rows, west = gh.validate(ASSAYS, "v", group="part", **OF_ASSAYS), POS[0] < 0.5
    used = ~west if anew else slice(None)
    krige = gh.LatentKriging(
        MODEL, POS[:, used], np.log(ASSAYS.v[used]), censored=ASSAYS.below[used]
    )
    expected = krige(POS) if anew else gh.cross_validate(krige, west)
    found = np.array([np.log(rows.estimate), rows.variance])
    np.testing.assert_allclose(found[:, west], np.array(expected)[:, west], atol=1e-3)


def test_a_group_with_all_the_presences_gets_a_warning():
    data = PRESENCES.assign(v=PRESENCES.v * (POS[0] < 0.5))
    with pytest.warns(gh.SolverWarning) as told:
        gh.validate(data, "v", group="part", likelihood="binomial", **HELD)
    assert any("Without 1 of the 2 groups" in str(each.message) for each in told)


def test_censored_values_in_a_test_table():
    data, test, threshold = ASSAYS[:160], ASSAYS[160:], 0.75 * LIMITS.max()
    rows = gh.validate(data, "v", test=test, above=threshold, **OF_ASSAYS)
    law, found = stats.lognorm(np.sqrt(rows.variance), scale=rows.estimate), rows.attrs
    logs = np.where(test.below, law.logcdf(test.v), law.logpdf(test.v))
    np.testing.assert_allclose(rows.log_score, -logs)
    pit = stats.norm.cdf(rows.standardised_error)
    assert np.where(
        test.below, pit < law.cdf(test.v), np.isclose(pit, law.cdf(test.v))
    ).all()
    assert rows.error.isna().equals(test.below)
    assert found["censored"] == {"rows": test.below.sum(), "low": LIMITS.max()}
    assert not {"rmse", "crps", "skill"} & {*found["scores"], *found["bias"]["mean"]}
    undecided = np.maximum(1 - law.cdf(threshold) / law.cdf(test.v), 0)
    observed = np.where(test.below, undecided, test.v > threshold)
    assert found["above"][0]["observed"] == pytest.approx(observed.mean())
    assert json.loads(json.dumps(found, allow_nan=False)) == found

    written = test.assign(v=np.where(test.below, "<", "") + test.v.astype(str))
    with pytest.warns(gh.SolverWarning, match="only cells like <0.5"):
        again = gh.validate(data, test=written.drop(columns="below"), model=rows)
    assert again.attrs["scores"] == pytest.approx(found["scores"])


def test_only_the_test_table_or_only_the_data_are_censored():
    plain, options = SITES.assign(v=np.exp(FIELD)), {"normalizer": "log", **HELD}
    written = ASSAYS.assign(v=np.where(ASSAYS.below, "<", "") + ASSAYS.v.astype(str))
    found = gh.validate(plain[:160], "v", test=written[160:], **options).attrs
    assert "rmse" not in found["scores"]
    found = gh.validate(written[:160], "v", test=plain[160:], **options).attrs
    assert {"rmse", "crps", "log_score"} < {*found["scores"]}
    assert "skill" not in found["bias"]["mean"]


def test_a_test_table_of_counts():
    data, test = COUNTS[:160], COUNTS[160:]
    rows = gh.validate(data, test=test.assign(v=test.v.where(test.x < 0.9)), model=counts())
    np.testing.assert_allclose(
        rows.expected[test.x < 0.9], (rows.estimate * test.hours)[test.x < 0.9]
    )
    assert rows.log_score.isna().equals(test.x >= 0.9)
    for faulty, message in [
        (test.drop(columns="hours"), "needs the exposures"),
        (test.assign(hours=test.hours.where(test.x < 0.9)), "missing"),
        (test.assign(v=test.v + 0.5), "not whole"),
        (test.assign(v=test.v - 1), "negative"),
        (test.assign(v="<3"), "takes no censored values"),
    ]:
        with pytest.raises(ValueError, match=message):
            gh.validate(data, test=faulty, model=counts())


def test_overdispersion_and_an_outlier_are_noticed(rng):
    scattered = COUNTS.assign(v=rng.negative_binomial(2, 2 / (2 + HOURS * np.exp(FIELD))))
    with pytest.warns(gh.SolverWarning, match="overdispersed.*negbin.*nugget"):
        gh.validate(scattered, model=counts())
    faulty = COUNTS.assign(v=COUNTS.v.where(COUNTS.index != 7, 2871))
    with pytest.warns(gh.SolverWarning) as told:
        gh.validate(faulty, model=counts())
    assert "The worst is row 7, with 2871" in str(told[0].message)
