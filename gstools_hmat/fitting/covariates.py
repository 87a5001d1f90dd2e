"""What a fit remembers of its covariates, and the terms that they add to the mean."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Covariate:
    """A variable on which the mean depends.

    A numeric one adds one term to the mean. A categorical one adds an indicator for each
    level but the first, so its coefficients are differences from the first level.
    """

    name: str
    levels: tuple[str, ...] = ()  # the categories; empty if it is numeric
    raster: str | None = None  # the path of a raster that holds it
    in_table: bool = True  # whether the data had it in a column, or only in the raster

    @property
    def terms(self) -> list[str]:
        """The names of its terms: "dist", or "soil=2" and "soil=3"."""
        return [f"{self.name}={level}" for level in self.levels[1:]] or [self.name]


def term_count(covariates: Sequence[Covariate]) -> int:
    """The number of rows of ``ext_drift`` that these covariates make."""
    return sum(len(covariate.terms) for covariate in covariates)
