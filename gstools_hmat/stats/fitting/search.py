"""The stages of a fit: a grid, the cheap likelihood, and then the true one."""

import math
from typing import Any

import gstools as gs
import numpy as np

from ..._geometry import reach, search_tree
from ..._progress import Progress
from ..._types import Array
from ...covariance.models import model_kernel
from ...errors import NotPositiveDefiniteError
from ...hmatrix.workers import available_cores
from ...solvers.protocol import Solver
from ..likelihood import gaussian_log_density
from ..regression import regress
from .correction import Trial, correct
from .neighbourhoods import neighbourhoods
from .parameters import Parameters
from .scoring import Scoring, Summit
from .surrogate import Data, Surrogate

_SKETCH_GROUPS_PER_LEVEL = 24
_STARTS, _START_STEPS = 3, 15
# Relative to the variance, for when a nugget of 0 leaves K numerically singular.
_FLOORS = (0.0, 1e-11, 1e-9, 1e-7)
_POINTS_PER_FLOOR = 5000  # rounding errors add up, so more points need a higher one


def _spacing(pos: Array) -> float:
    """The typical distance to the nearest point at another site."""
    sites = np.unique(pos, axis=1)
    some = sites.T[:: max(1, sites.shape[1] // 2000)]
    return float(np.median(search_tree(sites).query(some, 2)[0][:, 1]))


class Search:
    """Finds the maximum. Afterwards, ``best`` and ``summit`` describe it."""

    def __init__(
        self, model: gs.CovModel, data: Data, holds: dict[str, Any], solver: Solver
    ) -> None:
        self._data, self._solver = data, solver
        self.factorizations = 0
        self.parameters = Parameters(
            model,
            holds,
            _spacing(data.pos),
            reach(data.pos),
            float(np.var(data.values) or np.mean(data.values**2)),
            scale_free=data.errors is None or not data.errors.any(),
        )
        if len(data.values) <= len(self.parameters.names) + data.basis.shape[1]:
            raise ValueError(
                f"{len(data.values)} points are too few to fit "
                f"{', '.join(self.parameters.names)} and the mean. Give more points, "
                "or hold some parameters, as in nu=1.5."
            )
        hoods = neighbourhoods(data.pos)
        threads = getattr(solver, "threads", None) or available_cores()
        self._sketch = Surrogate(data, hoods.thinned(_SKETCH_GROUPS_PER_LEVEL), threads)
        self._surrogate = Surrogate(data, hoods, threads)
        with Progress("Fitting", "factorisations") as self._progress:
            self.best, self.summit = self._run(model)

    def _run(self, model: gs.CovModel) -> tuple[Trial, Summit]:
        for floor in _FLOORS:
            self.parameters.floor = floor * max(
                1, len(self._data.values) / _POINTS_PER_FLOOR
            )
            scoring = Scoring(self._surrogate, self.parameters)
            start = self._start()
            summit = None if start is None else scoring.climb(start)
            blocked = scoring.singularities and floor != _FLOORS[-1]
            if summit is None or (blocked and not summit.converged):
                continue
            first = self._evaluate(summit.x)
            if first is None:
                continue
            if self._surrogate.is_exact or not len(summit.x):
                return first, summit
            return correct(scoring, summit, first, self._evaluate, self.parameters.bounds())
        raise NotPositiveDefiniteError(
            f"The {model_kernel(model).name} is not positive definite at these points. "
            "Choose one that is valid there, such as Exponential or Matern."
        )

    def _start(self) -> Array | None:
        """Climb a thinned likelihood from the best points of a grid."""
        sketch, parameters = Scoring(self._sketch, self.parameters), self.parameters

        def values(x: Array) -> list[float]:
            return [p.value(c) for p, c in zip(parameters.free, x, strict=True)]

        def coordinates(point: list[float]) -> Array:
            pairs = zip(parameters.free, point, strict=True)
            return np.array([p.coordinate(value) for p, value in pairs])

        # Climbing changes the coordinates, so points are remembered by their values.
        grid = [(at.loglik, values(x)) for x in parameters.starts() if (at := sketch(x))]
        summits = []
        for _, point in sorted(grid, reverse=True)[:_STARTS]:
            self._progress.show(self.factorizations, "finding a start")
            if summit := sketch.climb(coordinates(point), steps=_START_STEPS):
                summits.append((summit.value, values(summit.x)))
        return coordinates(max(summits)[1]) if summits else None

    def _evaluate(self, x: Array) -> Trial | None:
        """The true likelihood at its best mean and scale; None if K does not factor."""
        data, parameters = self._data, self.parameters
        model, size = parameters.model(x), len(data.values)
        self._progress.show(self.factorizations)
        self.factorizations += 1
        try:
            factor = self._solver.factorize(
                model_kernel(model), data.pos, data.noise(model, parameters.floor)
            )
            regression = regress(
                factor,
                data.values,
                data.basis,
                likelihood=True,
                rescale=parameters.profiled,
            )
        except np.linalg.LinAlgError:
            return None
        scale = regression.misfit / size if parameters.profiled else 1.0
        logdet = factor.logdet + size * math.log(scale)
        loglik = gaussian_log_density(size, logdet, regression.misfit / scale)
        return Trial(x, loglik, scale, regression.beta, regression.error_ratio)
