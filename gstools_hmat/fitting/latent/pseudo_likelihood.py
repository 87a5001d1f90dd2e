"""The Gaussian likelihood of pseudo-data whose cavities are held.

The pseudo-data still follow the parameters of the distribution or the normalizer. Under the
model that gave the cavities, the value and the whole gradient are those of the propagation.
"""

import copy
import functools
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.core.joint_table import JointTable
from ...kriging.latent.data import LatentData, PseudoData
from ...kriging.latent.distributions import Distribution
from ...kriging.latent.quadrature import Cavities
from ...kriging.observations import Data
from ..names import Theta
from ..parameters.coordinates import Coordinates
from ..parameters.space import Parameters
from ..vecchia.likelihood import Grouping, Innovations, Vecchia

_REMEMBERED = 4  # sets of pseudo-data; higher: more memory, fewer quadratures


@dataclass(frozen=True, kw_only=True)
class HeldData(Data):
    """The ``cavities`` of the ``source``, which were found under the ``transform``."""

    source: LatentData
    cavities: Cavities
    transform: Any

    @classmethod
    def of(cls, source: LatentData, cavities: Cavities, transform: Any) -> "HeldData":
        shared = {each.name: getattr(source, each.name) for each in fields(Data)}
        return cls(**shared, source=source, cavities=cavities, transform=transform)

    @functools.cached_property
    def _latest(self) -> dict[object, PseudoData]:
        return {}

    def _pseudo_data(self, transform: Any) -> PseudoData:
        key: object = transform
        if not isinstance(transform, Distribution):
            key = tuple(getattr(transform, name) for name in transform.default_parameter)
        if (found := self._latest.pop(key, None)) is None:
            source = replace(self.source, restricted=self.restricted)
            cavities = source.moved(self.cavities, self.transform, transform)
            found = source.pseudo_data(transform, cavities)
        self._latest[key] = found
        if len(self._latest) > _REMEMBERED:
            del self._latest[next(iter(self._latest))]
        return found

    def latent(self, normalizer: Any) -> tuple[Array, Array]:
        pseudo = self._pseudo_data(normalizer)
        return pseudo.values - self.known, pseudo.log_factors

    def error_variances(self, normalizer: Any) -> Array:
        return self.errors + self._pseudo_data(normalizer).variances

    def take(self, rows: Indices, basis: Array) -> Self:
        own = super().take(rows, basis)
        source = self.source.take(rows, basis)
        return replace(own, source=source, cavities=self.cavities.take(rows))


class _Coordinates(Coordinates):
    def information(self, expected: Array, scores: Array) -> Array:
        """Stein's identity does not hold for the transform's parameters, which come first.

        Their scores are regressed on the others', and the residuals' squares are summed.
        """
        if not (count := self.transform_count):
            return expected
        products, own, rest = scores @ scores.T, slice(count), slice(count, None)
        ridge = np.diag(1e-6 * products.diagonal()[rest] + 1e-12)
        slopes = np.linalg.solve(products[rest, rest] + ridge, products[rest, own])
        through = np.hstack([slopes, np.eye(len(slopes))])
        information = through.T @ expected[rest, rest] @ through
        information[own, own] += products[own, own] - products[own, rest] @ slopes
        return information


class PseudoVecchia(Vecchia):
    """Vecchia's approximation, for ``HeldData``."""

    def with_data(self, data: HeldData) -> Self:
        """For other cavities at the same points, with the same neighbourhoods."""
        other = copy.copy(self)
        other._data, other._latent = data, functools.lru_cache(1)(other._normalized)
        return other

    def coordinates(
        self, parameters: Parameters, theta: Theta, grouping: Grouping, here: Innovations
    ) -> Coordinates:
        return _Coordinates(parameters, theta, here.local_variance)

    def _matrix(
        self, theta: Theta, pos: Array, least: float, most: float
    ) -> tuple[JointTable, Array, Array]:
        kernel, pos, noise = super()._matrix(theta, pos, least, most)
        own = self._data.error_variances(self._parameters.transforms.at(theta))
        return kernel, pos, noise + (own - self._data.errors)
