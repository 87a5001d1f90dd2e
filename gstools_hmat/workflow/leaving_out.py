"""Predicts each group of a survey's data from the other groups.

Data that are not Gaussian are kriged by their pseudo-data. Each of those was found with all
the data, so it knows a little about the group that is left out. That flatters the scores
of large groups by up to a few percent, so for those the pseudo-data are found anew if that
is affordable. benchmarks/leaving_out.py compares the two ways.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Indices
from ..errors import warn
from ..io.reporting import counted
from ..kriging.predictive import Predictive
from ..runtime.progress import Progress
from .estimator import Estimator
from .known_errors import transformed_errors
from .survey import Survey

EstimatorOf = Callable[[Indices], Estimator]
"""Makes the estimator for some of the data. It fits the model if need be."""

_MOST_GROUPS = 50  # that get a propagation each; higher: slower
_MOST_ROWS_IN_ALL = 1_000_000  # of those propagations together; higher: slower


def left_out(
    survey: Survey, estimator_of: EstimatorOf, rows: Indices, labels: Indices
) -> Predictive:
    """The distribution of each of these ``rows``, without those that share its label."""
    found = estimator_of(rows).left_out(labels)
    if not survey.is_latent:
        return found
    groups = np.unique(labels[~np.isnan(found.centre)])
    if len(groups) > _MOST_GROUPS or len(groups) * len(rows) > _MOST_ROWS_IN_ALL:
        return found
    pos, failures = survey.pos, 0
    with Progress("Leaving out groups") as progress:
        for done, group in enumerate(groups):
            progress.show(done / len(groups))
            leaving = (labels == group) & ~np.isnan(found.centre)
            own = rows[leaving]
            drift = survey.drift[:, own] if len(survey.drift) else None
            try:
                others = estimator_of(rows[labels != group])
            except np.linalg.LinAlgError:
                raise
            except ValueError:  # the others do not determine the mean
                failures += 1
                continue
            centre, variance, _ = others.at_points(pos[:, own], drift)
            del others  # frees the factor's memory before the next is made
            if survey.errors is not None:
                given = survey.errors[own], survey.data.values[own], found.normalizer
                variance += transformed_errors(*given)
            found.centre[leaving], found.variance[leaving] = centre, variance
    if failures:
        warn(
            f"Without {failures:,} of the {counted(len(groups), 'group')}, the other data "
            "leave a term of the mean without an estimate. Those groups still have some "
            "influence on their own predictions, so their scores may be too good."
        )
    return found
