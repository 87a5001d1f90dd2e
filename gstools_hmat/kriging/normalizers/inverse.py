"""A normalizer's inverse, extended to Gaussian values outside its range.

Many normalizers map the field onto only a part of the real line, while a Gaussian
distribution covers all of it. GSTools' ``denormalize_range`` does not reliably give that
part: YeoJohnson and Modulus declare no range, and Manly's has the wrong sign for a
negative ``lmbda``. The range is therefore found by evaluating the transform.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices, Mask
from ...runtime.forking import RenewedLock
from ..observations import Normalizer
from .normal_score import table_of

# The direction that leads out of the range, at its lower and its upper end
_OUTWARDS = np.array([-1.0, 1.0])
_POINTS_PER_ROUND = 33  # of the search for an end of the range, which gains five bits
_ROUNDS = 12  # so many reach double precision
_FILTERS_LOCK = RenewedLock()


@contextmanager
def _without_range_warnings() -> Iterator[None]:
    """Hide GSTools' warning of values outside a normalizer's declared range.

    Python's warning filters are shared by all threads. The filter therefore matches only
    that message, and the lock keeps two threads from restoring each other's filters.
    """
    with _FILTERS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*: data \(min: .* out of range", UserWarning)
        yield


class BackTransform:
    """Maps Gaussian (latent) values to the field. The normalizer must be increasing."""

    def __init__(self, normalizer: Normalizer) -> None:
        self._normalizer = normalizer
        self._field_ends = np.array(normalizer.normalize_range, dtype=float)
        self._latent_ends = self._find_latent_ends()

    def draws(self, latent: Array) -> tuple[Array, Mask]:
        """Return the field, and a mask of the values that were outside the range.

        Those are replaced by the nearest finite value within the range.
        """
        field, outside = self._inverse(latent)
        if outside.any():
            field[outside] = self._last_values[self._sides(latent, outside)]
        return field, outside

    def quantiles(self, latent: Array) -> tuple[Array, Mask]:
        """Like ``draws``, but values outside get the field's bound, or infinity."""
        field, outside = self._inverse(latent)
        if outside.any():
            field[outside] = self._field_ends[self._sides(latent, outside)]
        return field, outside

    def latent(self, field: Array) -> Array:
        """Normalize. Values at or beyond a bound of the field get the range's end."""
        field = np.asarray(field, dtype=float)
        latent = self._apply("normalize", field)
        below, above = field <= self._field_ends[0], field >= self._field_ends[1]
        if below.any() or above.any():
            latent[below], latent[above] = self._last_latents
        return latent

    def threshold(self, field: Array) -> Array:
        """The Gaussian values above which the field exceeds these values.

        That is ``latent``, except for a value to which a whole interval is mapped.
        """
        table, latent = table_of(self._normalizer), self.latent(field)
        latent = table.highest_scores(field, latent) if table else latent
        low, high = self._field_ends  # all values exceed a lower limit; none exceeds high
        return np.select([field < low, field >= high], [-np.inf, np.inf], latent)

    def _apply(self, name: str, data: Array) -> Array:
        """Apply "normalize" or "denormalize" to all entries that are not NaN, quietly.

        GSTools' public methods check the declared range, which may be wrong, so the
        private ones are called. If a subclass overrides the public method, that one is
        used.
        """
        overridden = getattr(type(self._normalizer), name) is not getattr(Normalizer, name)
        transform = getattr(self._normalizer, name if overridden else f"_{name}")
        known, result = ~np.isnan(data), np.full(np.shape(data), np.nan)
        quiet = _without_range_warnings() if overridden else nullcontext()
        with quiet, np.errstate(all="ignore"):
            if known.any():
                result[known] = transform(data[known])
        return result

    def _possible(self, field: Array) -> Mask:
        """Mark the values that are finite and within the field's bounds."""
        low, high = self._field_ends
        return np.isfinite(field) & (field >= low) & (field <= high)

    def _find_latent_ends(self) -> Array:
        """Return the two ends of the range of Gaussian values.

        An end is the transform of the field's bound, if that is finite and the inverse
        really stops there. Otherwise it is the end that the normalizer declares.
        """
        declared = np.array(self._normalizer.denormalize_range, dtype=float)
        try:
            ends = self._apply("normalize", self._field_ends)
            steps = np.outer([-1e-3, 1e-3, 1], _OUTWARDS * (1 + np.abs(ends)))
            with np.errstate(invalid="ignore"):
                outside = np.where(np.isfinite(ends), ends + steps, np.nan)
                across = self._apply("denormalize", outside)
                outwards = np.diff(across, axis=0) * _OUTWARDS > 0
        except (ValueError, ArithmeticError):  # a subclass that rejects such arguments
            return declared
        # The inverse of a tabulated transform may extrapolate past the table.
        continues = outwards.all(axis=0) & self._possible(across).all(axis=0)
        usable = np.isfinite(ends) & ~continues & (not ends[0] >= ends[1])
        return np.where(usable, ends, declared)

    def _inverse(self, latent: Array) -> tuple[Array, Mask]:
        """Return the field, and a mask of the values that have no finite inverse."""
        latent = np.asarray(latent, dtype=float)
        if table := table_of(self._normalizer):  # it takes any value, without the copies
            field = table.values_at(latent)
            return field, np.isinf(field)
        low, high = self._latent_ends
        inside = (latent > low) & (latent < high)
        field = self._apply("denormalize", np.where(inside, latent, np.nan))
        return field, ~np.isfinite(field) & ~np.isnan(latent)

    def _sides(self, latent: Array, outside: Mask) -> Indices:
        """For each value outside the range, return 0 if it is below and 1 if above."""
        return (np.asarray(latent)[outside] > self._middle).astype(np.intp)

    @cached_property
    def _middle(self) -> float:
        """Some Gaussian value within the range, from which to search for the ends."""
        low, high = self._field_ends.tolist()
        fields = np.array([low / 2 + high / 2, low + 1, high - 1, 0, 1], dtype=float)
        latents = np.append(self._apply("normalize", fields[self._possible(fields)]), 0)
        return float(latents[np.argmax(np.isfinite(self._inverse(latents)[0]))])

    @cached_property
    def _last_latents(self) -> Array:
        """The lowest and the highest Gaussian value whose inverse is finite."""
        ends = []
        for sign in _OUTWARDS:
            trials = self._middle + sign * np.append(0, 2.0 ** np.arange(-60, 1023))
            for _ in range(_ROUNDS):
                outside = np.append(self._inverse(trials[1:-1])[1], True)
                last = np.argmax(outside)
                trials = np.linspace(trials[last], trials[last + 1], _POINTS_PER_ROUND)
            ends.append(trials[0])
        return np.array(ends)

    @cached_property
    def _last_values(self) -> Array:
        return self._inverse(self._last_latents)[0]
