"""Draws the direct and cross-variograms of several variables, empirical and modelled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization, total_covariance
from ..covariance.models import anisotropy_matrix
from ..geometry import reach
from ..kriging.joint.data import JointData, naming
from ..kriging.observations import Normalizer
from ..kriging.variogram import LagBins, residuals_of, short_lag_bins
from ..runtime.extras import require

# Two variables get a cross-variogram if they share so many sites, or else half the sites
# of the rarer one.
_ENOUGH_SHARED = 50
_PANEL_INCHES = 3.4, 2.8


class _Panels:
    """The figures for each pair of variables. Lags are those of the first structure."""

    def __init__(self, model: Coregionalization, data: JointData, residuals: Array) -> None:
        self._model, self._residuals, self._sites = model, residuals, data.sites
        self._at_zero = total_covariance(model)
        self._points = [data.points(each) for each in model.models]
        self._measured = [
            np.flatnonzero(data.variables == v) for v in range(len(data.parts))
        ]
        first, *others = map(anisotropy_matrix, model.models)
        self._one_geometry = all(np.allclose(first, other, atol=0) for other in others)
        scale = max(each.len_scale for each in model.models)
        self._longest = min(reach(self._points[0]) / 2, 8 * scale) or scale

    def _bins(self, these: Indices, those: Indices | None = None) -> LagBins:
        others = None if those is None else self._points[0][:, those]
        return short_lag_bins(self._points[0][:, these], self._longest, others)

    def _collocated(self, i: int, j: int) -> tuple[Indices, Array, Array]:
        """For each site that has both variables: one of its values, and both means."""
        these, those = self._measured[i], self._measured[j]
        if i == j:
            return these, self._residuals[these], self._residuals[these]
        shared, places, _ = np.intersect1d(
            self._sites[these], self._sites[those], return_indices=True
        )

        def means(rows: Indices) -> Array:
            sums = np.bincount(self._sites[rows], self._residuals[rows])
            return sums[shared] / np.bincount(self._sites[rows])[shared]

        return these[places], means(these), means(those)

    def _covariance(
        self, i: int, j: int, bins: LagBins, these: Indices, those: Indices
    ) -> tuple[Array, Array]:
        """The model's covariance over the lag.

        If the structures differ in anisotropy, it is no function of one lag. It is then
        averaged over the same pairs as the data are.
        """
        if self._one_geometry:
            lags = np.linspace(0, self._longest, 300)
            return lags, self._model.covariance(lags)[i, j]
        assert self._model.sills is not None
        total = np.zeros(len(bins.lags))
        for structure, points, sills in zip(
            self._model.models, self._points, self._model.sills, strict=True
        ):
            offsets = points[:, these[bins.first]] - points[:, those[bins.second]]
            total += sills[i, j] * structure.correlation(np.linalg.norm(offsets, axis=0))
        return bins.means(bins.lags), bins.means(total)

    def draw(self, axes: Any, i: int, j: int) -> None:
        """Draw the variogram of a pair, or their covariance if they share too few sites."""
        shared, own, other = self._collocated(i, j)
        these, those = sorted((self._measured[i], self._measured[j]), key=len)
        names = self._model.variables
        title = names[i] if i == j else f"{names[j]} and {names[i]}"
        if len(shared) >= min(_ENOUGH_SHARED, len(np.unique(self._sites[these])) / 2):
            bins = self._bins(shared)
            first, second = bins.first, bins.second
            products = (own[first] - own[second]) * (other[first] - other[second]) / 2
            lags, covariance = self._covariance(i, j, bins, shared, shared)
            curve = self._at_zero[i, j] - covariance
            label = "cross-" * (i != j) + "semivariance"
        else:
            bins = self._bins(these, those)
            first, second = these[bins.first], those[bins.second]
            products = self._residuals[first] * self._residuals[second]
            lags, curve = self._covariance(i, j, bins, these, those)
            label = "cross-covariance"
            title += f"\n({label}: {'few' if len(shared) else 'no'} shared sites)"
        axes.plot(bins.means(bins.lags), bins.means(products), "o", ms=4, label="data")
        axes.plot(lags, curve, label="model")
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.set(xlim=(0, 1.02 * self._longest), xlabel="distance", ylabel=label)
        axes.set_title(title, fontsize="medium", parse_math=False, usetex=False)


def draw_variograms(
    model: Coregionalization, data: JointData, normalizers: Sequence[Normalizer]
) -> Any:
    """Return the lower triangle of a matrix of panels, one for each pair of variables."""
    pyplot, count = require("matplotlib.pyplot", "plot", "Plotting"), len(data.parts)
    residuals = []
    for name, part, normalizer in zip(data.names, data.parts, normalizers, strict=True):
        with naming(name):
            residuals.append(residuals_of(part, normalizer))
    panels = _Panels(model, data, np.concatenate(residuals))
    size = count * np.array(_PANEL_INCHES)
    figure = pyplot.figure(figsize=size, layout="constrained")
    for i in range(count):
        for j in range(i + 1):
            panels.draw(figure.add_subplot(count, count, count * i + j + 1), i, j)
    figure.axes[0].legend()
    return figure
