"""The likelihood of prevalences that come with no counts, such as a map's.

They are another model's output, so most of a site's error is the same in every year.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse, special

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.inference.posterior import INTERVAL
from malariafit.likelihoods.families import sum_by
from malariafit.likelihoods.labels import row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.ops.elementary import log, logistic, logit
from malariafit.papers.griffin2014_dynamic.likelihood import by_site, share_positive_in
from malariafit.papers.griffin2014_dynamic.series import Series
from malariafit.papers.griffin2014_dynamic.streams import Stream
from malariafit.papers.shared import Shared
from malariafit.specification.priors import Normal, Prior
from malariafit.tables.columns.dates import middles_of

# Shares are moved so far from 0 and from 1 before their logits are taken.
_MARGIN = 0.002
_YEARS_BETWEEN_ERRORS = 3
# A year's estimates are smoothed, so together they follow their trend no closer than this logit.
_LEAST_SCATTER = 0.05
_TYPICAL_SCATTER = 0.1  # it only guides the samplers


def likelihood(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of estimates y, where the model has the prevalence p.

    With s the deviation that a row's limits imply or `estimates_sd`, and d `estimates_drift`::

        logit y ~ Normal(logit p + s (sqrt(1 - d) shift + sqrt(d) e(t)), scatter)

    Each site has a standard normal shift. Its e(t) joins others, one for every third year.
    """
    shared, table = series.shared, table.reset_index(drop=True)
    low, high = (special.logit(_inside(table[f"prevalence_{x}"])) for x in ("low", "high"))
    stated = np.nan_to_num(np.asarray(high - low) / (2 * special.ndtri(INTERVAL[1])))
    spread = stated + (stated == 0) * shared.parameter("estimates_sd")
    drift = shared.parameter("estimates_drift")
    places, weights = _drifting(shared, table)
    error = pt.sqrt(1 - drift) * by_site(shared, "estimates_shift", table)
    error += pt.sqrt(drift) * (shared.parameter("estimates_error")[places] * weights).sum(axis=0)
    modelled = logit(_inside(share_positive_in(series, table)))
    centre = _outside(logistic(modelled + spread * error))
    _follow_the_gaps(shared, table, modelled, stated, places, weights)
    years = table.groupby(["site", table["date_from"].str[:4]])["site"]
    least_variance = _LEAST_SCATTER**2 * years.transform("size").to_numpy()
    scatter = pt.sqrt(least_variance + pt.square(by_site(shared, "estimates_scatter", table)))
    rows = row_labels(table, "test") + ", estimated"
    labels = shared.labels(table, rows, rows, "estimated_prevalence")
    return Observations(
        kind=stream.kind,
        table=table,
        count=stream.count,
        denominator=None,
        labels=labels.assign(study=table["site"]),
        family=_LogitNormal(),
        moments=Moments(centre, scatter),
        has_effect=False,
    )


def _drifting(shared: Shared, table: pd.DataFrame) -> tuple[Indices, Floats]:
    """Return the two errors that make e(t) for each row, and weights that keep its variance 1."""
    middles = middles_of(table).dt
    times = (middles.year + middles.day_of_year / 366).to_numpy() / _YEARS_BETWEEN_ERRORS
    share, whole = np.modf(times)
    years = _YEARS_BETWEEN_ERRORS * (whole.astype(int) + np.array([[0], [1]]))
    labels = table["site"].to_numpy(str) + ", " + years.astype(str)
    distinct, places = np.unique(labels, return_inverse=True)
    shared.parameter.declare("estimates_error", distinct.tolist())
    weights = np.array([1 - share, share]) / np.hypot(1 - share, share)
    return places, weights


def _follow_the_gaps(
    shared: Shared,
    table: pd.DataFrame,
    modelled: Tensor,
    stated: Floats,
    places: Indices,
    weights: Floats,
) -> None:
    """Tell the samplers how a site's errors u follow the gaps in logits, which are A u + scatter::

    u = inverse(A' A + scatter^2) A' gaps
    """
    given = shared.parameter.settings
    sd, drift = (given[name] for name in ("estimates_sd", "estimates_drift"))
    is_usual = given["estimates_shift"] == given["estimates_error"] == Normal(0, 1)
    if not is_usual or isinstance(sd, Prior) or isinstance(drift, Prior):
        return
    spread, sites = stated + (stated == 0) * sd, Groups.of(table["site"])
    count, rows = len(sites.labels), np.tile(np.arange(len(table)), 3)
    parts = spread * np.vstack([np.full(len(table), np.sqrt(1 - drift)), np.sqrt(drift) * weights])
    design = sparse.csc_array((parts.ravel(), (rows, np.append(sites.codes, count + places))))
    precision = design.T @ design + _TYPICAL_SCATTER**2 * sparse.eye_array(design.shape[1])
    inverse = sparse.coo_array(sparse.linalg.inv(precision.tocsc()))
    gaps = special.logit(_inside(table["prevalence"].to_numpy())) - modelled
    pulls = sum_by((parts * gaps).ravel(), np.append(sites.codes, count + places))
    errors = sum_by(inverse.data * pulls[inverse.col], inverse.row.astype(np.int64))
    following = {"estimates_shift": errors[:count], "estimates_error": errors[count:]}
    assert shared.structure is not None
    shared.structure = shared.structure.followed(following)


def _inside(share: Tensor) -> Tensor:
    return (share + _MARGIN) / (1 + 2 * _MARGIN)


def _outside(share: Tensor) -> Tensor:
    return share * (1 + 2 * _MARGIN) - _MARGIN


class _LogitNormal:
    """Shares whose logits are normal, with the deviation `dispersion`."""

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        seen = _inside(counts)
        error = (logit(seen) - logit(_inside(expected))) / dispersion
        slope = seen * (1 - seen) * (1 + 2 * _MARGIN)
        return -pt.square(error) / 2 - log(np.sqrt(2 * np.pi) * dispersion * slope)

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        drawn = pm.Normal.dist(logit(_inside(expected)), dispersion)
        return pt.clip(_outside(logistic(drawn)), 0, 1)

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return np.clip(expected, 0, 1)  # the median
