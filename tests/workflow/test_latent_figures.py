"""Pictures of counts and of censored values."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hidden_survey import KNOWN, LIMIT, MODEL, pos_of, survey

import gstools_hmat as gh
from gstools_hmat.api.krige_objects import adapter_for
from gstools_hmat.kriging.simulation import draws_at_data
from gstools_hmat.workflow import figures

TABLE = survey()
POS, BELOW = pos_of(TABLE), (TABLE.Pb_flag == "U").to_numpy()


@pytest.fixture(autouse=True)
def saved(monkeypatch):
    found = []
    monkeypatch.setattr(figures, "save_figure", lambda _, figure, *__: found.append(figure))
    yield found
    plt.close("all")


def test_samples_show_their_rates(saved):
    options = {"likelihood": "poisson", "exposure": "effort", "grid": (4, 4)}
    gh.interpolate(TABLE, "birds", plot="map.png", **KNOWN | options)
    shown = saved[0].axes[0].collections[-1].get_array()
    np.testing.assert_allclose(np.sort(shown), np.sort(TABLE.birds / TABLE["effort (h)"]))
    assert saved[0].axes[-1].get_ylabel() == "expected birds per effort (1 per h)"


def test_non_detects_have_their_own_marks(saved):
    gh.interpolate(TABLE, "As", normalizer="log", grid=(4, 4), plot="map.png", **KNOWN)
    limits, measured = (each.get_array() for each in saved[0].axes[0].collections[-2:])
    assert (limits.tolist(), len(measured)) == ([LIMIT] * BELOW.sum(), np.sum(~BELOW))
    assert "below a limit" in [text.get_text() for text in saved[0].legends[0].texts]


def test_draws_at_the_data_have_the_dense_posterior():
    """Pairs of rows share a site, and differ by their nuggets."""
    pos = np.repeat(POS[:, :20], 2, axis=1)
    adapter = adapter_for(
        gh.LatentKriging(MODEL, pos, TABLE.birds[:40], "poisson", mean=0.0)
    )
    problem, random = adapter.kriging.problem, np.random.default_rng(0)
    draws = draws_at_data(adapter.kriging, adapter.solver, np.arange(40), 20_000, random)
    smooth = MODEL.covariance(np.linalg.norm(pos[:, None] - pos[:, :, None], axis=0))
    prior = smooth + MODEL.nugget * np.eye(40)
    gain = prior @ np.linalg.inv(smooth + np.diag(problem.noise))
    np.testing.assert_allclose(draws.mean(axis=0), gain @ problem.values, atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), prior - gain @ prior, atol=0.02)


def test_precise_counts_give_the_variogram_of_their_log_rates():
    counts = np.round(1e6 * TABLE.Pb)
    krige = gh.LatentKriging(MODEL, POS, counts, "poisson", exposure=1e6)
    found, expected = (
        gh.plot_variogram(krige),
        gh.plot_variogram(MODEL, POS, np.log(counts)),
    )
    dots = [each.axes[0].lines[0].get_xydata() for each in (found, expected)]
    np.testing.assert_allclose(*dots, rtol=0.01)
    assert found.axes[0].get_ylabel() == "semivariance of the log rate"
    assert "lean towards" in found.get_supxlabel()


@pytest.mark.parametrize("kind", [{"likelihood": "poisson"}, {"censored": BELOW}])
def test_such_a_fit_is_not_drawn_over_the_raw_values(kind):
    holds = {"len_scale": 2, "nugget": 0.1}
    fit = gh.fit(gs.Exponential(dim=2), POS, TABLE.birds, **kind | holds)
    with pytest.raises(ValueError, match="Give plot_variogram a LatentKriging"):
        gh.plot_variogram(fit, POS, TABLE.birds)
