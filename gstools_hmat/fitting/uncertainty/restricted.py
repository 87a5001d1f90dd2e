"""The restricted likelihood around a fit.

The full likelihood takes the estimated mean for the true one, and so favours too short
ranges and too small variances. The restricted one (REML) does not, so it measures the
uncertainty whichever method made the fit. Vecchia's approximation stands in for it, which
is exact for a few hundred data and needs no factorisation by the solver.
"""

from dataclasses import replace

from ...arrays import Array
from ...kriging.joint.data import JointData
from ...kriging.observations import Data
from ..family import Family
from ..names import JITTER, Theta
from ..search.derivatives import Derivatives, accurate_differences
from ..search.scoring import Ascent
from ..vecchia.likelihood import FINE, Innovations


def _restricted(data: Data) -> Data:
    if isinstance(data, JointData):
        return data.with_parts([*map(_restricted, data.parts)])
    return replace(data, restricted=True)


class RestrictedLikelihood:
    """A function of the search's ``coordinates``. Use it with BLAS held to one thread.

    Attributes
    ----------
    x, highest, derivatives : the maximum, and the likelihood and its derivatives there.
    freedom : the number of data, less that of the terms of the mean.
    """

    def __init__(self, ascent: Ascent, family: Family, freedom: int) -> None:
        self._ascent, self.freedom = ascent, freedom
        self.coordinates, self.x = ascent.coordinates, ascent.x
        self.highest, self.derivatives = ascent.innovations, ascent.derivatives
        sill = family.parameters.variances.partial_sill(ascent.theta)
        self._rule = accurate_differences(self.highest, sill)

    @classmethod
    def near(
        cls, family: Family, theta: Theta, threads: int, size: int | None = None
    ) -> "RestrictedLikelihood | None":
        """Ascend from ``theta``. Return None if the model is singular there.

        With a ``size``, it is the likelihood of a subsample of about so many values.
        """
        data, given = _restricted(family.data), family.parameters.given
        parameters = replace(family.parameters, given=given | {JITTER: theta[JITTER]})
        vecchia = family.approximation(parameters, family.terms, data, FINE, threads)
        if size:
            vecchia = vecchia.of_subsample(size).resized(FINE)
        if (ascent := Ascent.start(parameters, vecchia, theta, rough=True)) is None:
            return None
        ascent.finish()
        return cls(ascent, family, data.freedom - len(data.values) + vecchia.size)

    def __call__(self, x: Array) -> Innovations | None:
        """Return None where the model is singular."""
        return self._ascent.at(x)

    def differentiate(self, x: Array, here: Innovations) -> Derivatives:
        """The derivatives at x, where the likelihood is ``here``."""
        return self._ascent.derivatives_at(x, here, self._rule)
