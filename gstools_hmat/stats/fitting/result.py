"""What a fit returns."""

from dataclasses import dataclass
from typing import Any

import gstools as gs

from ...covariance.models import model_parts


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
    """A model fitted by maximum likelihood. Print it for a summary.

    Attributes
    ----------
    model : gstools.CovModel
        A new model with the fitted parameters.
    mean : float or callable
        The mean, estimated or as given, in a form that ``gs.krige.Simple`` takes.
    loglik : float
        The log-likelihood of that model and mean.
    stderr : dict
        The standard error of each fitted parameter, from the likelihood's curvature.
    converged : bool
        Whether the search found a maximum.
    factorizations : int
        How often the likelihood of all the points was evaluated.
    normalizer : gstools.normalizer.Normalizer
        The transform under which the values were fitted.
    notes : tuple of str
        What to know before relying on the estimates.
    """

    model: gs.CovModel
    mean: Any
    loglik: float
    stderr: dict[str, float]
    converged: bool
    factorizations: int
    normalizer: gs.normalizer.Normalizer
    notes: tuple[str, ...]

    def summary(self) -> str:
        """Return a table of the estimates, with the notes below it."""
        model = self.model
        title = " + ".join(part.name for part in model_parts(model)) or model.name
        scales = model.sub_arg if isinstance(model, gs.SumModel) else ["var", "len_scale"]
        lines = [f"{title} model, by maximum likelihood"]
        for name in (*scales, *model.opt_arg, "nugget"):
            error = f"+- {self.stderr[name]:.2g}" if name in self.stderr else "held"
            lines.append(f"  {name:<12} {getattr(model, name):>12.6g}  {error}")
        if isinstance(self.mean, int | float):
            lines.append(f"  {'mean':<12} {self.mean:>12.6g}")
        ending = "converged" if self.converged else "did NOT converge"
        lines.append(
            f"log-likelihood {self.loglik:.2f}; {ending}; "
            f"factorisations: {self.factorizations}"
        )
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return self.summary()
