"""The stages of a fit: a grid, the cheap likelihood, and then the true one."""

import numpy as np

from ..._progress import Progress
from ..._types import Array
from ...covariance.models import model_kernel
from ...errors import NotPositiveDefiniteError
from ...hmatrix.workers import available_cores
from ...solvers.protocol import Factor, Solver
from ..likelihood import evaluate
from ..observations import Data
from . import anisotropy
from .brent import brent_search
from .correction import Trial, correct
from .neighbourhoods import neighbourhoods
from .parameters import Parameters
from .scoring import Scoring, Summit
from .surrogate import RESOLUTION, Surrogate

_SKETCH_GROUPS_PER_LEVEL = 24
_STARTS, _START_STEPS = 3, 15
# Relative to the variance, for when a nugget of 0 leaves K numerically singular.
_FLOORS = (0.0, 1e-11, 1e-9, 1e-7)
_POINTS_PER_FLOOR = 5000  # rounding errors add up, so more points need a higher one
_MOST_REGROUPINGS = 4


class Search:
    """Finds the maximum. Afterwards, ``best`` and ``summit`` describe it."""

    def __init__(
        self, parameters: Parameters, data: Data, solver: Solver, optimizer: str
    ) -> None:
        self.parameters, self._data, self._solver = parameters, data, solver
        self.factorizations = 0
        self._latest: tuple[object, Factor] | None = None
        self._group(parameters.starts()[0])
        with Progress("Fitting", "factorisations") as self._progress:
            if optimizer == "brent":
                scoring = Scoring(self._surrogate, parameters)
                self.best, self.summit = brent_search(parameters, scoring, self._evaluate)
            else:
                self.best, self.summit = self._run()
        self._latest = None

    def _group(self, x: Array) -> None:
        """Choose neighbours by the distances of the model at x."""
        self._grouped_by = self.parameters.model(x)
        hoods = neighbourhoods(self._data.points(self._grouped_by))
        threads = getattr(self._solver, "threads", None) or available_cores()
        few = hoods.thinned(_SKETCH_GROUPS_PER_LEVEL)
        self._sketch = Scoring(Surrogate(self._data, few, threads), self.parameters)
        self._surrogate = Surrogate(self._data, hoods, threads)

    def _run(self) -> tuple[Trial, Summit]:
        for floor in _FLOORS:
            self.parameters.floor = floor * max(
                1, len(self._data.values) / _POINTS_PER_FLOOR
            )
            start = self._start()
            scoring = Scoring(self._surrogate, self.parameters)
            summit = None if start is None else scoring.climb(start)
            blocked = scoring.singularities and floor != _FLOORS[-1]
            if summit is None or (blocked and not self._is_clear(summit)):
                continue
            first = self._evaluate(summit.x)
            if first is None:
                continue
            if self._surrogate.is_exact or not len(summit.x):
                return first, summit
            return correct(scoring, summit, first, self._evaluate, self.parameters.bounds())
        if self._sketch.failure and not self._sketch.singularities:
            raise self._sketch.failure
        raise NotPositiveDefiniteError(
            f"The {model_kernel(self._grouped_by).name} is not positive definite at these "
            "points. Choose one that is valid there, such as Exponential or Matern."
        )

    def _is_clear(self, summit: Summit) -> bool:
        """Whether a summit is a maximum, and not just the edge of what can be computed."""
        least = 10 * RESOLUTION * self.parameters.model(summit.x).var
        return summit.converged and summit.innovations.local_variance > least

    def _start(self) -> Array | None:
        """Climb a thinned likelihood from the best points of a grid."""
        parameters = self.parameters
        best = self._climb_from([parameters.values(x) for x in parameters.starts()])
        if best is not None and parameters.geometry:
            best = self._climb_from(anisotropy.variations(parameters.free, best)) or best
            for _ in range(_MOST_REGROUPINGS):
                x = parameters.coordinates(best)
                if anisotropy.are_alike(parameters.model(x), self._grouped_by):
                    break
                self._group(x)
                best = self._climb_from([best]) or best
            turned = anisotropy.longest_axis_first(parameters.free, best)
            ours, other = (self._sketch(parameters.coordinates(p)) for p in (best, turned))
            if ours and other and abs(ours.loglik - other.loglik) < 0.01:
                best = turned
        return None if best is None else parameters.coordinates(best)

    def _climb_from(self, points: list[list[float]]) -> list[float] | None:
        """Climbing changes the coordinates, so points are known by their values."""
        sketch, parameters = self._sketch, self.parameters
        grid = [(at.loglik, p) for p in points if (at := sketch(parameters.coordinates(p)))]
        summits = []
        for _, point in sorted(grid, reverse=True)[:_STARTS]:
            self._progress.show(self.factorizations, "finding a start")
            if summit := sketch.climb(parameters.coordinates(point), steps=_START_STEPS):
                summits.append((summit.value, parameters.values(summit.x)))
        return max(summits)[1] if summits else None

    def _evaluate(self, x: Array) -> Trial | None:
        """The true likelihood at its best mean and scale; None if K does not factor."""
        data, parameters = self._data, self.parameters
        self._progress.show(self.factorizations)
        key = parameters.of_model(x), parameters.floor
        try:
            if self._latest is None or self._latest[0] != key:
                self._latest, model = None, parameters.model(x)
                self.factorizations += 1
                matrix = model_kernel(model), data.points(model), data.errors + model.nugget
                self._latest = key, self._solver.factorize(*matrix)
            normalizer = parameters.normalizer(x)
            found = evaluate(self._latest[1], data, normalizer, parameters.profiled)
        except np.linalg.LinAlgError:
            return None
        return Trial(x=x, **vars(found))
