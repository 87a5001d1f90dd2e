"""Local coordinates for Fisher scoring, in which a step of 1 is a moderate change."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ...arrays import Array, Mask
from ..names import Theta
from . import anisotropy
from .bounds import Parameter
from .space import Parameters, with_scaled_lengths

# What a step of 1 changes; higher: more steps are rejected (benchmarks/surveys.py)
_STRETCH_UNIT = 0.7  # the logarithms of the ellipsoid's axes
_LARGEST_ANGLE_UNIT = 0.4  # one angle, in radians
_WIDEST_STRETCH = 30.0  # a bound on the ellipsoid's coordinates, which no search reaches


def _stretch_basis(dim: int) -> Array:
    """An orthogonal basis of the symmetric matrices with a trace of 0."""
    basis = [np.diag(column) for column in null_space(np.ones((1, dim))).T]
    for i, j in zip(*np.triu_indices(dim, 1), strict=True):
        basis.append(np.zeros((dim, dim)))
        basis[-1][i, j] = basis[-1][j, i] = math.sqrt(0.5)
    return _STRETCH_UNIT * np.array(basis)


class Coordinates:
    """Maps vectors x to parameter values, around the ``theta`` that it is made for.

    Most entries of x belong to one ``Parameter`` each. Ratios and angles are poor
    coordinates, however: an angle has no effect at a ratio of 1, and a huge one at 1000.
    If all of them are free, the last entries of x are instead those of a symmetric matrix
    S with a trace of 0, and the anisotropy matrix A becomes exp(S) A. The search then
    takes the same steps after any linear map of the data's coordinates.

    ``local_variance`` is a typical variance of a point given its neighbours. Parameters
    that are ``left_out`` get no entry.

    Attributes
    ----------
    axes : list of Parameter
        Those that have an entry of their own in x.
    origin, low, high : arrays
        The x of ``theta``, and the bounds on x.
    """

    def __init__(
        self,
        parameters: Parameters,
        theta: Theta,
        local_variance: float,
        left_out: Sequence[str] = (),
    ) -> None:
        self._parameters, self._reference = parameters, None
        without_axis = [*left_out]
        if parameters.variances.profiled:
            self._reference = parameters.variances.reference(theta)
            local_variance /= theta[self._reference]
            theta = parameters.variances.relative_to(self._reference, theta)
            without_axis.append(self._reference)
        self._theta, self._matrix = theta, parameters.anisotropy.matrix(theta)
        self._basis = np.empty(
            (0, parameters.anisotropy.space, parameters.anisotropy.space)
        )
        if parameters.free_ellipsoid:
            self._basis = _stretch_basis(parameters.anisotropy.space)
            without_axis += [*parameters.anisotropy.ratios, *parameters.anisotropy.angles]
        self.axes = [
            self._locally_scaled(parameter, local_variance)
            for parameter in parameters.free
            if parameter.name not in without_axis
        ]
        room = np.full(len(self._basis), _WIDEST_STRETCH)
        self.low = np.append([p.coordinate(p.low) for p in self.axes], -room)
        self.high = np.append([p.coordinate(p.high) for p in self.axes], room)
        self.origin = np.append(self._along_axes(theta), np.zeros_like(room))

    @property
    def transform_count(self) -> int:
        """How many entries of x, which come first, belong to a transform."""
        return len(self._parameters.transforms.free)

    def _locally_scaled(self, parameter: Parameter, local_variance: float) -> Parameter:
        """Adapt the coordinate of a parameter whose effect depends on the others."""
        value = self._theta[parameter.name]
        if parameter.name == "nugget":
            # Logarithmic where the nugget is a fair part of the local variance, and
            # linear below that, so that a step can reach 0.
            shift = max(local_variance - value, 0.01 * local_variance) / 4
            return replace(parameter, shift=shift)
        if parameter.kind == "len_low":
            length = self._theta[parameter.name.replace("len_low", "len_scale")]
            return replace(parameter, shift=0.02 * length)
        if parameter.kind == "angles":
            # The unit is the turn that changes distances by about their own size. The
            # derivative of a rotation R is exactly (R(a + pi / 2) - R(a - pi / 2)) / 2.
            ahead, behind = (
                self._parameters.anisotropy.matrix(
                    self._theta | {parameter.name: value + turn}
                )
                for turn in (math.pi / 2, -math.pi / 2)
            )
            rate = (ahead - behind) / 2 @ np.linalg.inv(self._matrix)
            stretching = float(np.linalg.norm(rate + rate.T))
            return replace(parameter, unit=1 / max(stretching, 1 / _LARGEST_ANGLE_UNIT))
        return parameter

    def _along_axes(self, theta: Theta) -> list[float]:
        return [p.coordinate(theta[p.name]) for p in self.axes]

    def theta(self, x: Array) -> Theta:
        """The parameter values at x. Those whose entry has not moved stay exact."""
        parameters, count = self._parameters, len(self.axes)
        theta = self._theta | {
            p.name: p.value(x[k]) for k, p in enumerate(self.axes) if x[k] != self.origin[k]
        }
        if not x[count:].any():
            return theta
        matrix, space = (
            parameters.anisotropy.matrix(theta),
            slice(parameters.anisotropy.space),
        )
        logarithm = np.tensordot(x[count:], self._basis, 1)
        matrix[space, space] = anisotropy.stretched(matrix[space, space], logarithm)
        return parameters.with_matrix(theta, matrix)

    def information(self, expected: Array, scores: Array) -> Array:
        """Choose it, from that by Stein's identity and each point's score."""
        return expected

    def bending(self, gradient: Array) -> Array:
        """What each coordinate's own curvature adds to the information, at a bound."""
        return np.zeros(len(gradient))

    def moving(self, x: Array, name: str) -> Mask:
        """The entries that count in a standard error: those not at a bound, and its own."""
        moving = (self.low < x) & (x < self.high)
        moving[[k for k, axis in enumerate(self.axes) if axis.name == name]] = True
        return moving

    def of(self, theta: Theta) -> Array:
        """The x of these parameter values: the inverse of the method ``theta``."""
        parameters = self._parameters
        if self._reference:
            theta = parameters.variances.relative_to(self._reference, theta)
        if not parameters.free_ellipsoid:
            return np.array(self._along_axes(theta))
        space = (slice(parameters.anisotropy.space),) * 2
        logarithm = anisotropy.log_stretch(
            parameters.anisotropy.matrix(theta)[space], self._matrix[space]
        )
        # S has no trace, so a change in the ellipsoid's volume goes to the lengths.
        size = math.exp(logarithm.trace() / parameters.anisotropy.space)
        theta = with_scaled_lengths(theta, 1 / size)
        if parameters.anisotropy.time_ratio:
            theta[parameters.anisotropy.time_ratio] *= size
        stretch = np.tensordot(self._basis, logarithm) / _STRETCH_UNIT**2
        return np.append(self._along_axes(theta), stretch)
