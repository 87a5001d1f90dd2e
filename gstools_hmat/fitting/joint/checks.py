"""Prepares the data of several variables for a fit, and refuses what defines none."""

from dataclasses import replace

import numpy as np

from ...covariance.coregionalization import Coregionalization
from ...kriging.joint.data import JointData, joint_observations, naming
from ...kriging.joint.dependence import check_no_copies
from ...kriging.joint.samples import Samples
from ...kriging.joint.table import Table
from ...kriging.mean import Mean
from ...kriging.observations import Normalizer
from ...kriging.sites import Sites
from .. import checks
from .holds import JointHolds

_SPARE_VALUES = 3  # that a variable needs beyond the terms of its mean


def observations_to_fit(
    model: Coregionalization,
    table: Table,
    normalizers: tuple[Normalizer, ...],
    holds: JointHolds,
    method: str,
) -> tuple[JointData, list[Mean]]:
    """Return the data to fit and their means. Raise if they define no fit."""
    located = [*map(checks.fits_location, normalizers, holds.normalizers)]
    given = [
        0.0 if is_located and checks.is_only_constant(mean, own) else mean
        for is_located, mean, own in zip(
            located, table.means, table.covariates, strict=True
        )
    ]
    table = replace(_without_copies(model, table, holds), means=tuple(given))
    data, means, _ = joint_observations(model, table, method)
    checks.check_several(len(np.unique(data.sites)))
    parts = []
    for v, (part, mean) in enumerate(zip(data.parts, means, strict=True)):
        parts.append(replace(part, basis=mean.drop_constant()) if located[v] else part)
        with naming(data.names[v]):
            least = len(mean.names) + _SPARE_VALUES
            if holds.sills is None and len(part.values) < least:
                raise ValueError(
                    f"a fit needs {least} values, but it has {len(part.values)}."
                )
            checks.check_variation(parts[-1], normalizers[v])
    check_no_copies(data, data.values)
    return data.with_parts(parts), means


def _without_copies(model: Coregionalization, table: Table, holds: JointHolds) -> Table:
    """Keep the ``merged_rows`` of each variable."""
    values = table.values.copy()
    site = Samples(model.models[0], table.pos, ~np.isnan(values)).site
    for row, errors, noiseless in zip(
        values, table.errors, holds.without_nugget, strict=True
    ):
        columns = np.flatnonzero(~np.isnan(row))
        kept, merged = checks.merged_rows(
            Sites.of(site[columns]), row[columns], errors[columns], noiseless
        )
        row[columns], row[columns[kept]] = np.nan, merged
    return replace(table, values=values)
