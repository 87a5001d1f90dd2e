"""Adds neighbours or probes until the measured error of the log-determinant is small."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...runtime.memory import Budget
from ..core.factorization import HandOverError, Settings
from ..vecchia.neighbourhoods import Neighbourhoods
from .design import Design, Forecast, cost_of, raised
from .products import PROBE_ERROR, Products, batch_width, product_tol, signs
from .spectrum import Single, Spectrum, estimated_spectrum
from .whitening import Covariance, Whitening, bytes_for

_FIRST_PROBES = 12  # higher: fewer neighbours, a dearer product (peers.py)
# Where more neighbours do not help, so many probes tell how many more are needed.
_FORESEEING_PROBES = 48  # higher: a steadier forecast, dearer solves and draws (cliffs.py)
_MOST_PROBES = 1536  # higher: serves slower screening, more memory
_MOST_ROUNDS = 5  # of more neighbours
_ENTRIES_PER_PRODUCT = 1 << 23  # of its columns; higher: fewer products, more memory
# The next three are in units of tol.
# The standard error of the log-likelihood at which the engine aims
_AIM = 0.16  # higher: quicker, more second rounds (whitened.py)
# The same once further probes have measured it better
_LATER_AIM = 0.205  # higher: fewer probes, more often a few more (cliffs.py)
# The largest that it accepts
_ACCEPTED = 0.22  # higher: fewer second rounds, less safe (whitened.py)
# The eigenvalues of E must be below this, for solves to converge.
_LARGEST_RADIUS = 0.8  # higher: fewer neighbours at a large tol, more steps
# More neighbours did not help, unless they cut the error to this share.
_HELPFUL = 0.7  # higher: more rounds of neighbours before more probes (cliffs.py)
# The likelihood's solve costs as much as so many products with the first probes.
_SOLVE_PRODUCTS = 2.0
_ENTRY = 2.0  # the cost of a kernel value in a product, as in ``design.py``
_DEARER = 1.5  # the next round's whitening, over the last
_WORK_ARRAYS = 8  # as large as a product's columns


@dataclass(frozen=True)
class Costs:
    """Those of a product and its whitening, as in ``design.py``."""

    fixed: float
    column: float

    def of(self, columns: int, widest: int) -> float:
        return math.ceil(columns / widest) * self.fixed + columns * self.column


class Probing:
    """Finds a whitening and its spectrum, or raises ``HandOverError``.

    It gives up as soon as the rest of its work would cost more than ``affordable``.
    """

    whitening: Whitening
    spectrum: Spectrum
    costs: Costs
    _probes: list[Single]
    _images: list[Single]  # E times those

    def __init__(
        self,
        covariance: Covariance,
        design: Design,
        products: Products,
        settings: Settings,
        affordable: float,
    ) -> None:
        self._covariance, self._design, self._products = covariance, design, products
        self._settings, self._affordable = settings, affordable
        self._size, self._round = len(covariance.diagonal), 0
        self._widest = batch_width(_ENTRIES_PER_PRODUCT, self._size, _FIRST_PROBES)

    def run(self, tol: float, local_variances: Array) -> None:
        """Find the whitening. Only ``finish`` is sure to make the error small enough."""
        self._tol = tol
        forecast = self._first_forecast()
        typical = signs(self._size, _FIRST_PROBES, 0) / np.sqrt(local_variances)[:, None]
        fixed, column = self._products.cost(typical, self._product_tol(_FIRST_PROBES))
        del typical
        self.costs = Costs(_ENTRY * fixed, _ENTRY * column + forecast.neighbours)
        neighbours, before = np.full(self._design.count, forecast.neighbours), math.inf
        self._check(forecast.cost, _FIRST_PROBES)
        for number in range(_MOST_ROUNDS):
            self._round, groups = number, self._design.neighbourhoods(neighbours)
            self._whiten(groups, cost := cost_of(groups, neighbours.mean()))
            self._probe(_FIRST_PROBES)
            fourth = self.spectrum.moments[4]
            # What another round is expected to cost
            another = _DEARER * cost + self.costs.of(_FIRST_PROBES, self._widest)
            is_last = self._design.has_kink or fourth > _HELPFUL**2 * before
            if is_last:
                another = self._affordable
                if not self._suffices(_FIRST_PROBES):
                    self._probe(_FORESEEING_PROBES - _FIRST_PROBES)
            if needed := self._needed_probes():
                further = needed - self.spectrum.probes
                if not further:  # frees their memory
                    self._probes, self._images = [], []
                if self.costs.of(further, self._widest) <= another:
                    return self._check(0, further)
            if is_last:
                break
            neighbours, before = self._more_neighbours(neighbours, groups), fourth
        raise HandOverError

    def finish(self) -> Spectrum:
        """Add probes until the error is small enough. Solves and draws need none.

        It works on a copy, so that several threads may call it.
        """
        own = copy.copy(self)
        own._probes, own._images = [*self._probes], [*self._images]
        while (needed := own._needed_probes()) != own.spectrum.probes:
            if needed is None:
                raise HandOverError
            own._check_memory(8 * self._size * (needed - own.spectrum.probes), None)
            own._probe(needed - own.spectrum.probes)
        return own.spectrum

    def _first_forecast(self) -> Forecast:
        for forecast in self._design.forecasts(self._covariance):
            if forecast.cost > self._affordable:
                break
            if forecast.error(_FIRST_PROBES) <= _AIM * self._tol:
                return forecast
        raise HandOverError

    def _product_tol(self, columns: int) -> float:
        return product_tol(PROBE_ERROR * self._tol, self._size, columns)

    def _cost(self, probes: int) -> float:
        solve = _SOLVE_PRODUCTS * self.costs.of(_FIRST_PROBES, self._widest)
        return self.costs.of(probes, self._widest) + solve

    def _check(self, cost: float, probes: int) -> None:
        if not cost + self._cost(probes) <= self._affordable:
            raise HandOverError

    def _check_memory(self, wanted: float, limit: float | None) -> None:
        """The other engines may need less, and else say how much they need."""
        budget = Budget(limit)
        try:
            budget.watch(0, 1)
            budget.check(wanted, 1, 8 * _WORK_ARRAYS * _FIRST_PROBES * self._size)
        except MemoryError:
            raise HandOverError from None

    def _whiten(self, groups: Neighbourhoods, cost: float) -> None:
        self._check(cost, _FIRST_PROBES)
        vars(self).pop("whitening", None)  # frees its memory before the next is made
        self._probes, self._images = [], []
        self._check_memory(bytes_for(groups), self._settings.max_memory)
        self.whitening = Whitening(self._covariance, groups, self._settings.threads)

    def _probe(self, count: int) -> None:
        """Add so many probes. Each round has its own, which its neighbours do not fit."""

        def multiply(weights: Array) -> Array:
            tol = self._product_tol(weights.shape[1])
            return self._products.operator(weights, tol)(weights)

        for first in range(0, count, self._widest):
            width = min(self._widest, count - first)
            probes = signs(self._size, width, self._round, len(self._probes))
            images = self.whitening.remainder(multiply, probes)
            self._probes.append(probes.astype(np.float32))
            self._images.append(images.astype(np.float32))
        self.spectrum = estimated_spectrum(self._probes, self._images)
        if not np.isfinite(self.spectrum.moments).all():
            raise HandOverError

    def _suffices(self, probes: int, share: float = _ACCEPTED) -> bool:
        is_accurate = self.spectrum.error(probes) <= share * self._tol
        return is_accurate and self.spectrum.radius <= _LARGEST_RADIUS

    def _needed_probes(self) -> int | None:
        """How many in all would make the error small enough; None if too many."""
        if self._suffices(done := self.spectrum.probes):
            return done
        share = _AIM if done == _FIRST_PROBES else _LATER_AIM
        counts = range(done + _FIRST_PROBES, _MOST_PROBES + 1, _FIRST_PROBES)
        return next((count for count in counts if self._suffices(count, share)), None)

    def _more_neighbours(self, neighbours: Indices, groups: Neighbourhoods) -> Indices:
        """The mean squares of a group's rows of E z are its part of tr E^2."""
        rows = sum(np.einsum("np,np->n", y, y, dtype=float) for y in self._images)
        parts = np.add.reduceat(rows, groups.starts[:-1]) / self.spectrum.probes
        moments = self.spectrum.moments
        error = Forecast(0, 0, moments[2], moments[4]).error(_FIRST_PROBES)
        return raised(neighbours, parts, min((_AIM * self._tol / error) ** 2, 0.5))
