"""The variances of a model's terms and its nugget, and their common factor.

If all variances are free, their common factor is profiled out: only their ratios are
searched, and the best factor has a closed form at each trial. That removes one dimension,
and straightens the likelihood's ridge along which var / len_scale^(2 nu) is constant.
"""

from dataclasses import dataclass

import gstools as gs

from ..names import JITTER, Theta


@dataclass(frozen=True)
class Variances:
    """``terms`` are the suffixes of the terms' names, in the order of the search."""

    terms: list[str]
    names: list[str]  # of the terms' variances in the model's order, and of the nugget
    free: list[str]  # those that are fitted
    profiled: bool
    typical: float  # total variance in a ``Theta``: 1 if profiled, else that of the values
    total: gs.CovModel | None = None  # a sum, which has bounds on its totals too

    @property
    def count(self) -> int:
        """How many numbers are fitted."""
        return len(self.free)

    @property
    def companions(self) -> list[str]:
        """Further entries of a ``Theta`` that are fitted, and have no bounds."""
        return []

    def partial_sill(self, theta: Theta) -> float:
        """The variance without the nugget."""
        return sum(theta[f"var{term}"] for term in self.terms)

    def jitter(self, theta: Theta) -> float:
        """What is added to the nugget."""
        return theta[JITTER] * self.partial_sill(theta)

    def reference(self, theta: Theta) -> str:
        """The name of the variance that stays at 1 under profiling: the largest term's."""
        terms = [f"var{term}" for term in self.terms if f"var{term}" in self.free]
        return max(terms, key=theta.__getitem__, default="nugget")

    def relative_to(self, reference: str, theta: Theta) -> Theta:
        """Divide all variances by one of them."""
        if not theta[reference]:
            return theta | {reference: 1.0}
        return theta | {name: theta[name] / theta[reference] for name in self.names}

    def keeps_total_bounds(self, theta: Theta) -> bool:
        """Whether a sum keeps to its bounds on the total variance and the mean length."""
        if self.total is None or not (variance := self.partial_sill(theta)):
            return True
        weighted = sum(theta[f"var{t}"] * theta[f"len_scale{t}"] for t in self.terms)
        totals = variance, weighted / variance
        bounds = self.total.var_bounds, self.total.len_scale_bounds
        return all(b[0] <= total <= b[1] for b, total in zip(bounds, totals, strict=True))
