"""Known error variances from a column, against dense algebra."""

import exact
import gstools as gs
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import gstools_hmat as gh
from gstools_hmat.workflow import figures
from gstools_hmat.workflow.job import Job
from gstools_hmat.workflow.known_errors import transformed_errors
from gstools_hmat.workflow.settings import Settings

TRUTH = gs.Exponential(dim=2, var=0.5, len_scale=0.3, nugget=0.1)
QUICK = {"family": "exponential", "hold": {"len_scale": 0.3}, "error_variance": "err"}
TARGETS = pd.DataFrame({"x": [0.2, 0.5, 0.9], "y": [0.4, 0.5, 0.1]})


@pytest.fixture
def wells(rng):
    pos, errors = rng.random((2, 60)), rng.uniform(0, 0.3, 60)
    values = 8 + exact.draw(TRUTH, pos, rng) + rng.normal(size=60) * np.sqrt(errors)
    return pd.DataFrame({"x": pos[0], "y": pos[1], "err": errors, "level": values})


def distances(a, b):
    return np.hypot(*(np.subtract.outer(a[k].values, b[k].values) for k in "xy"))


def ordinary_kriging(matrix, cross, sill, values, terms):
    """For the variable whose constant is the first of the ``terms``."""
    zeros = np.zeros((terms.shape[1],) * 2)
    right = np.vstack([cross, np.eye(len(zeros))[:, [0] * cross.shape[1]]])
    weights = np.linalg.solve(np.block([[matrix, terms], [terms.T, zeros]]), right)
    return values @ weights[: len(values)], sill - np.sum(weights * right, axis=0)


@pytest.mark.parametrize("normalizer", ["none", "log", "boxcox"])
def test_errors_add_to_the_nugget_and_stay_out_of_the_map(wells, normalizer, tmp_path):
    result = gh.interpolate(wells, at=TARGETS, normalizer=normalizer, **QUICK)
    fit = gh.Fit.from_result(result)
    model, x = fit.model, wells.level.to_numpy()
    power = getattr(fit.normalizer, "lmbda", float(normalizer == "none"))
    slopes, latent = x ** (power - 1), fit.normalizer.normalize(x)
    noise = np.diag(model.nugget + wells.err * slopes**2)
    matrix = model.covariance(distances(wells, wells)) + noise
    cross = model.covariance(distances(wells, TARGETS))
    centre, variance = ordinary_kriging(matrix, cross, model.sill, latent, np.ones((60, 1)))
    assert fit.normalizer.normalize(result.estimate) == pytest.approx(centre, rel=1e-5)
    assert result.variance.to_numpy() == pytest.approx(variance, rel=1e-4)
    loglik = stats.multivariate_normal.logpdf(latent - fit.mean, cov=matrix)
    assert fit.loglik == pytest.approx(loglik + np.log(slopes).sum(), abs=0.01)
    assert fit.aic / 2 + fit.loglik == pytest.approx(3 + (normalizer == "boxcox"))
    fit.save(tmp_path / "fit.json")
    again = gh.interpolate(wells, at=TARGETS, model=tmp_path / "fit.json")
    assert again.variance.to_numpy() == pytest.approx(variance, rel=1e-4)


def test_only_the_primary_variable_has_the_errors(wells, rng):
    wells["other"] = wells.level + rng.normal(size=60)
    wells.loc[:9, ["level", "err"]] = np.nan
    result = gh.interpolate(wells, value="level", secondary="other", at=TARGETS, **QUICK)
    fit = gh.Fit.from_result(result)
    (sills,), nugget = fit.model.sills, fit.model.nugget
    values = np.append(wells.level, wells.other)
    rows = ~np.isnan(values)
    matrix = np.kron(sills, np.exp(-distances(wells, wells) / 0.3))
    matrix += np.kron(nugget, np.eye(60)) + np.diag(np.append(wells.err, np.zeros(60)))
    cross = np.kron(sills[:, :1], np.exp(-distances(wells, TARGETS) / 0.3))
    centre, variance = ordinary_kriging(
        matrix[np.ix_(rows, rows)], cross[rows], sills[0, 0] + nugget[0, 0], values[rows],
        np.kron(np.eye(2), np.ones((60, 1)))[rows],
    )  # fmt: skip
    assert result.estimate.to_numpy() == pytest.approx(centre, rel=1e-5)
    assert result.variance.to_numpy() == pytest.approx(variance, rel=1e-4)
    with pytest.raises(ValueError, match="only that can be the value"):
        gh.interpolate(wells, value="other", model=fit, at=TARGETS)


def test_equal_values_with_other_errors_are_no_copies(wells):
    plain = gh.interpolate(wells, at=wells[:1], **QUICK)

    def variance_with(row):
        with pytest.warns(gh.SolverWarning, match="61 rows at 60 sites"):
            result = gh.interpolate(pd.concat([wells, row]), at=wells[:1], model=plain)
        return result.variance[0]

    assert variance_with(wells[:1]) == pytest.approx(plain.variance[0])
    assert variance_with(wells[:1].assign(err=0.0)) < 0.99 * plain.variance[0]


@pytest.mark.parametrize(
    ("cell", "message"), [(-1, "negative in 1 row"), ("", "missing in 1"), ("low", "low")]
)
def test_faulty_cells_are_named(wells, cell, message, tmp_path):
    wells = wells.astype({"err": object})
    wells.loc[4, "err"] = cell
    wells.to_csv(tmp_path / "wells.csv", index=False)
    with pytest.raises(ValueError, match=f"row 6.*{message}"):
        gh.interpolate(tmp_path / "wells.csv", at=TARGETS, **QUICK)


def test_deviations_and_codes_among_the_variances_are_reported(wells):
    options = QUICK | {"at": TARGETS}
    with pytest.warns(gh.SolverWarning, match="'level_sd' is named like a standard dev"):
        gh.interpolate(
            wells.rename(columns={"err": "level_sd"}),
            **options | {"error_variance": "level_sd"},
        )
    wells.loc[3, "err"] = 9999
    with pytest.warns(gh.SolverWarning, match="column 'err'.* like a no-data code"):
        gh.interpolate(wells, **options)


def test_errors_that_the_transform_distorts_are_reported(wells):
    wells = wells.assign(level=np.exp(wells.level - 8), err=0.5)
    with pytest.warns(gh.SolverWarning) as caught:
        gh.interpolate(wells, at=TARGETS, normalizer="log", **QUICK)
    assert any("converted only roughly" in str(each.message) for each in caught)


def test_normal_scores_convert_errors_like_the_logarithm():
    values = np.exp(stats.norm.ppf((np.arange(5000) + 0.5) / 5000))
    found = transformed_errors((0.1 * values) ** 2, values, gh.NormalScore(values))
    assert np.sqrt(found[100:-100]) == pytest.approx(0.1, rel=0.2)


def test_auto_fits_with_the_errors(wells):
    options = QUICK | {"at": TARGETS, "trend": "constant"}
    options["hold"] = {"len_scale": 0.3, "anis": 1}
    chosen = gh.Fit.from_result(gh.interpolate(wells, auto=True, **options))
    given = gh.interpolate(wells, normalizer=type(chosen.normalizer), **options)
    assert chosen.error_variance == "err"
    assert chosen.aic == pytest.approx(gh.Fit.from_result(given).aic)


def test_a_map_serves_as_the_model(wells, tmp_path):
    first = gh.interpolate(wells, grid=(4, 3), output=tmp_path / "map.nc", **QUICK)
    second = gh.interpolate(wells, grid=(4, 3), model=tmp_path / "map.nc")
    assert second["variance"].values == pytest.approx(first["variance"].values)
    first.drop_attrs().to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(ValueError, match="holds no fit"):
        gh.interpolate(wells, grid=(4, 3), model=tmp_path / "bare.nc")


@pytest.mark.filterwarnings("ignore::gstools_hmat.SolverWarning")
def test_validation_adds_the_errors_of_what_is_held_out(wells):
    scored = gh.validate(wells, normalizer="log", **QUICK)
    row, others = wells[:1], wells[1:]
    mapped = gh.interpolate(others, at=row, model=scored).variance[0]
    expected = mapped + row.err[0] / row.level[0] ** 2
    assert scored.variance[0] == pytest.approx(expected, rel=1e-4)
    tested = gh.validate(others, test=wells[:1], model=scored)
    assert tested.variance[0] == pytest.approx(expected, rel=1e-4)
    exact_test = gh.validate(others, test=row.drop(columns="err"), model=scored)
    assert exact_test.variance[0] == pytest.approx(mapped, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"normalizer": "log"}, {"hold": {"anis": 0.9}}, {"secondary": "other"}]
)
def test_the_variogram_leaves_the_errors_out(options, wells, monkeypatch):
    """Equal errors on the Gaussian scale lower each dot by their variance."""
    wells["err"] = 1e-3 * wells.level**2 if "normalizer" in options else 1e-3
    wells["other"] = wells.level + np.sin(50 * wells.x)
    shown = []
    monkeypatch.setattr(figures, "save_figure", lambda path, figure: shown.append(figure))
    given = {"data": wells, "value": "level", "plot": "v.png", **QUICK, **options}
    fit = Job(Settings.of(given), gh.HMatrixSolver(), print).fit()
    values = [wells.level, wells.other] if "secondary" in options else wells.level
    shown.append(gh.plot_variogram(fit, [wells.x, wells.y], values))
    net, gross = (figure.axes[0].lines[0].get_ydata() for figure in shown)
    pyplot.close("all")
    assert gross - net == pytest.approx([1e-3] * max(len(net), 3))
