"""Converts between GSTools' anisotropy and the matrix A of the distance |A (x - y)|."""

import copy
import functools
import math

import gstools as gs
import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ..names import Theta, read, vector_names


def _planes(dim: int) -> list[tuple[int, int]]:
    """The pairs of axes in whose planes GSTools' angles turn, in its order."""
    return [(i, j) for j in range(1, dim) for i in range(j)]


def _turn_columns(matrix: Array, plane: tuple[int, int], angle: float) -> None:
    """Multiply from the right by a Givens rotation."""
    cos, sin = math.cos(angle), math.sin(angle)
    one, other = matrix[:, plane[0]].copy(), matrix[:, plane[1]].copy()
    matrix[:, plane[0]] = cos * one + sin * other
    matrix[:, plane[1]] = cos * other - sin * one


def to_matrix(ratios: Array, angles: Array) -> Array:
    """A = diag(1, 1 / ratios) R, where the rows of R are the axes of the ellipsoid.

    GSTools reverses the sense of every second angle.
    """
    matrix = np.diag(np.append(1, 1 / ratios))
    for index, plane in enumerate(_planes(len(matrix)) if angles.any() else ()):
        if angles[index]:
            _turn_columns(matrix, plane, -((-1) ** index) * angles[index])
    return matrix


def _angles_of(rotation: Array) -> Array:
    """The angles of R, found by undoing its Givens rotations from last to first."""
    rest, planes = rotation.copy(), _planes(len(rotation))
    angles = np.zeros(len(planes))
    for index, (i, j) in reversed(list(enumerate(planes))):
        turn = math.atan2(-rest[j, i], rest[j, j])
        _turn_columns(rest, (i, j), turn)
        angles[index] = (-1) ** index * turn
    return angles


def from_matrix(matrix: Array, longest_first: bool = False) -> tuple[Array, Array]:
    """Return the semi-axes of the ellipsoid |A x| = 1, and its angles.

    Each semi-axis is listed under the coordinate axis that it is nearest to, which keeps
    the angles small. With ``longest_first``, the first two are in descending order.
    """
    # With its largest columns first, the SVD keeps small singular values accurate.
    order = np.argsort(-np.abs(matrix).max(axis=0), kind="stable")
    _, sizes, axes = np.linalg.svd(matrix[:, order])
    axes = axes[:, np.argsort(order)]
    nearest = linear_sum_assignment(np.square(axes).T, maximize=True)[1]
    sizes = np.maximum(sizes, 1e-100 * sizes.max())  # the least may have been rounded to 0
    lengths, axes = 1 / sizes[nearest], axes[nearest]
    angles = _angles_of(axes * np.where(axes.diagonal() < 0, -1, 1)[:, None])
    if longest_first and lengths[1] > lengths[0]:
        lengths[:2], angles[0] = lengths[1::-1], angles[0] + math.pi / 2
    return lengths, angles


def log_stretch(matrix: Array, reference: Array) -> Array:
    """The symmetric S for which exp(S) ``reference`` gives the distances of ``matrix``."""
    _, sizes, directions = np.linalg.svd(matrix @ np.linalg.inv(reference))
    return (directions.T * np.log(sizes)) @ directions


def stretched(reference: Array, logarithm: Array) -> Array:
    """exp(logarithm) reference, which is the inverse of ``log_stretch``."""
    sizes, directions = np.linalg.eigh(logarithm)
    return (directions * np.exp(sizes)) @ directions.T @ reference


def distortion(one: Array, other: Array) -> float:
    """How much two anisotropies differ in shape; 1 if they differ in size at most.

    It is the ratio of the longest to the shortest axis of the one ellipsoid, in
    coordinates in which the other is a sphere.
    """
    return float(np.linalg.cond(one @ np.linalg.inv(other)))


@functools.lru_cache(64)
def _cached_matrix(ratios: tuple[float, ...], angles: tuple[float, ...]) -> Array:
    """Most trials leave the anisotropy as it is, and each asks for it several times."""
    return to_matrix(np.array(ratios), np.array(angles))


class Anisotropy:
    """The ratios and angles of a model, of which those named in ``free`` are fitted.

    Attributes
    ----------
    ratios, angles : list of str
        The names that describe the anisotropy in space, whether free or held.
    time_ratio : str or None
        The name of the ratio for time.
    space : int
        The number of spatial axes; 3 on the sphere.
    free_ratios : bool
        Whether any ratio is fitted.
    is_isotropic : bool
        Whether all ratios in space are held at 1.
    unstretched : gstools.CovModel
        The model, made isotropic if any of its anisotropy is fitted.
    """

    def __init__(self, model: gs.CovModel, free: list[str]) -> None:
        names = vector_names(model)
        self.space = 3 if model.latlon else model.spatial_dim
        self.ratios = [name for name in names if name.startswith("anis")]
        self.angles = names[len(self.ratios) :]
        self.free_ratios = any(name in free for name in self.ratios)
        self.time_ratio = self.ratios.pop() if model.temporal and self.ratios else None
        self.is_isotropic = all(n not in free and read(model, n) == 1 for n in self.ratios)
        if self.is_isotropic and any(name in free for name in self.angles):
            raise ValueError("An isotropic model has no angles to fit. Add anis=True.")
        self._is_fitted = any(name in free for name in names)
        self.unstretched = copy.deepcopy(model)
        if self._is_fitted:
            self.unstretched.anis, self.unstretched.angles = 1, 0

    def matrix(self, theta: Theta) -> Array:
        """The matrix that takes the ``unstretched`` model's points to isotropic ones."""
        model = self.unstretched
        if not self._is_fitted:
            return np.eye(model.dim)
        ratios, angles = np.ones(model.dim - 1), np.zeros(len(model.angles))
        ratios[: len(self.ratios)] = [theta[name] for name in self.ratios]
        angles[: len(self.angles)] = [theta[name] for name in self.angles]
        if self.time_ratio:
            ratios[-1] = theta[self.time_ratio]
        return _cached_matrix(tuple(ratios), tuple(angles)).copy()
