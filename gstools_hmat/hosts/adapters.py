"""A common interface to the kriging objects of both hosts, for the functions in ``api``."""

from abc import ABC, abstractmethod
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..kriging.binding import Binding, binding_of
from ..kriging.equations import Problem
from ..kriging.inputs import as_floats, as_points, check_finite
from ..kriging.normalizers.ranges import to_field
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver
from .gstools import problem as gstools_problem
from .pykrige import problem as pykrige_problem


class HostAdapter(ABC):
    """A host's kriging object, with its problem solved.

    The object's own solver and factor are used, unless ``solver`` is given. An object
    without a solver gets "auto". ``kriging`` is the solved problem, and ``data_pos``
    holds the data's coordinates as the user gave them. On the sphere, ``longitude`` is
    the index of the longitudes among those.
    """

    data_pos: Array
    longitude: int | None

    def __init__(self, host: Any, problem: Problem, solver: str | Solver | None) -> None:
        binding = binding_of(host)
        if binding is None or solver is not None:
            binding = Binding(resolve_solver(solver or "auto"))
        self._host, self.solver = host, binding.solver
        self.kriging = binding.kriging(problem)

    def targets(
        self, pos: ArrayLike, ext_drift: ArrayLike | None
    ) -> tuple[Array, Array, Array]:
        """Check the targets, and return them in the three forms that kriging needs.

        These are the user's coordinates (dim, m), the problem's isotropic coordinates,
        and the drift terms (m, p).
        """
        points = as_points(pos, len(self.data_pos))
        check_finite(points, "Target coordinates")
        external = as_floats([] if ext_drift is None else ext_drift, "ext_drift")
        shape = self._external_count(), points.shape[1]
        if external.size != shape[0] * shape[1] or (
            min(shape) > 1 and external.shape != shape
        ):
            raise ValueError(
                f"ext_drift has shape {external.shape}, but this object needs {shape}: "
                "a row for each of its external drift terms."
            )
        return points, *self._coordinates_and_drift(points, external.reshape(shape))

    def to_field(self, points: Array, latent: Array) -> Array:
        """Restore the mean, normalizer and trend that the host removed from the data."""
        return latent

    @abstractmethod
    def _external_count(self) -> int:
        """Return the number of drift terms whose values the user must supply."""

    @abstractmethod
    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        """Return the points in the problem's coordinates, and all their drift terms."""


class _GSToolsAdapter(HostAdapter):
    def __init__(self, host: gs.krige.Krige, solver: str | Solver | None) -> None:
        super().__init__(host, gstools_problem.read_problem(host), solver)
        self.data_pos = np.asarray(host.cond_pos)
        self.longitude = 1 if host.model.latlon else None

    def to_field(self, points: Array, latent: Array) -> Array:
        def at_points(term: Any) -> Any:
            return term(*points) if callable(term) else 0 if term is None else term

        host = self._host
        field = to_field(host.normalizer, latent + at_points(host.mean))
        return field + at_points(host.trend)

    def _external_count(self) -> int:
        return self._host.ext_drift_no

    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        terms = gstools_problem.drift_terms(self._host, points, external)
        return gstools_problem.isotropic_points(self._host, points), terms


class _PyKrigeAdapter(HostAdapter):
    def __init__(self, host: Any, solver: str | Solver | None) -> None:
        super().__init__(host, pykrige_problem.read_problem(host)[0], solver)
        axes = pykrige_problem.axes_of(host)
        self.data_pos = np.array([getattr(host, f"{axis}_ORIG") for axis in axes])
        self.longitude = 0 if pykrige_problem.is_geographic(host) else None

    def _external_count(self) -> int:
        specified = getattr(self._host, "specified_drift", False)
        return len(self._host.specified_drift_data_arrays) if specified else 0

    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        stretched = pykrige_problem.adjust_for_anisotropy(self._host, points)
        terms = pykrige_problem.drift_terms(self._host, points, stretched, list(external))
        return pykrige_problem.targets_in_kernel_space(self._host, stretched), terms


def adapter_for(krige: Any, solver: str | Solver | None) -> HostAdapter:
    """Wrap a kriging object of either host. This factorises, unless a factor is cached."""
    if isinstance(krige, gs.krige.Krige):
        return _GSToolsAdapter(krige, solver)
    if isinstance(krige, pykrige_problem.CLASSES):
        return _PyKrigeAdapter(krige, solver)
    raise TypeError(
        "A kriging object of GSTools or PyKrige is needed here, such as "
        f"gs.krige.Ordinary(model, pos, values), not {type(krige).__name__}."
    )
