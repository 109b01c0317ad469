"""Replicated data, and where the observed data fall among them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from malariafit.arrays import Floats, Indices
from malariafit.errors import MECHANISM_REMEDY, ModelError
from malariafit.inference.added_data import added_to
from malariafit.inference.at_draws import Predicted, Predictor
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL, Draws, evenly_spaced
from malariafit.inference.problem import Problem
from malariafit.likelihoods.labels import age_label
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.specification.priors import Prior, distribution
from malariafit.tables.columns.dates import DATE_FROM, DATES, date_labels
from malariafit.tables.schema import COHORT

#: The probability that a correct model fails any of the pooled checks is at most about this.
FALSE_ALARM = 0.05
_WHERE = ["site", "age_from", "age_to", "gravidity_from", "gravidity_to", *DATES]
_SERIES_EDGES_YEARS = (5, 15)


def prior_draws(
    priors: Mapping[str, Prior],
    count: int,
    rng: np.random.Generator,
    shapes: Mapping[str, tuple[int, ...]] | None = None,
) -> dict[str, Floats]:
    """Return independent draws of each parameter. Those not in `shapes` are single numbers."""
    return {
        name: distribution(prior).rvs((count, *(shapes or {}).get(name, ())), random_state=rng)
        for name, prior in priors.items()
    }


def shapes_in(problem: Problem) -> dict[str, tuple[int, ...]]:
    return {variable.name: variable.type.shape for variable in problem.variables.free_RVs}


@dataclass(frozen=True, eq=False)
class Replicates:
    """Counts that the model could have given, and their means, by (draw, row) of one kind."""

    observations: Observations
    effects: Floats
    counts: Floats
    means: Floats

    @cached_property
    def limits(self) -> Floats:
        """Each row's median, and its 95% limits."""
        found: Floats = np.quantile(self.counts, MEDIAN_AND_INTERVAL, axis=0, method="inverted_cdf")
        return found.astype(self.observations.counts.dtype)

    @cached_property
    def inside(self) -> NDArray[np.bool_]:
        (_, low, high), observed = self.limits, self.observations.counts
        return np.asarray((low <= observed) & (observed <= high))

    @cached_property
    def scores(self) -> Floats:
        """The `quantiles` as normal deviates."""
        return np.asarray(ndtri(self.quantiles))

    @cached_property
    def quantiles(self) -> Floats:
        """Mid-ranks within each row, as shares: the observed counts' first."""
        together = np.vstack([self.observations.counts, self.counts])
        return (rankdata(together, axis=0) - 0.5) / len(together)


def replicate(
    problem: Problem, draws: Draws, count: int, rng: np.random.Generator, *, new_effects: bool
) -> list[Replicates]:
    """Return replicates, going round the draws, with the studies' own effects or new ones."""
    given = max((len(values) for values in draws.values()), default=1)
    turn = np.arange(count) % given
    repeated = {name: values[turn] for name, values in draws.items()}
    results = []
    for solved in Predictor(problem)(draws):
        predicted = Predicted(solved.observations, Moments(*(m[turn] for m in solved.moments)))
        if not np.isfinite(predicted.moments.expected).all():
            raise ModelError(
                f"The model gives no prediction of {predicted.observations.kind} at some of these "
                f"parameter values. {MECHANISM_REMEDY}"
            )
        effects = predicted.new_effects(rng) if new_effects else predicted.effects_in(repeated)
        counts = predicted.replicate(effects, rng)
        means = predicted.means(effects)
        results.append(Replicates(predicted.observations, effects, counts, means))
    return results


def replicates_of_added(tree: xr.DataTree, count: int) -> list[Replicates]:
    """Return those that a fit keeps of the data that were observed in PyMC. They have no means."""
    found = []
    for kind in added_to(tree):
        kept = tree["posterior_predictive"][kind.count].to_numpy().reshape(-1, len(kind.table))
        counts = kept[np.resize(evenly_spaced(len(kept), count), count)]
        found.append(Replicates(kind, np.empty((count, 0)), counts, np.full(counts.shape, np.nan)))
    return found


def by_row(replicates: Replicates) -> pd.DataFrame:
    """Return each row with 95% intervals for its count and its mean, and its tail probability."""
    observations, quantile = replicates.observations, replicates.quantiles[0]
    median, low, high = replicates.limits
    means = np.quantile(replicates.means, MEDIAN_AND_INTERVAL, axis=0, method="inverted_cdf")
    names = observations.labels[["measure", "row", "study"]]
    return pd.concat([names, observations.table.filter(_WHERE)], axis=1).assign(
        kind=observations.kind,
        denominator=observations.denominators,
        observed=observations.counts,
        median=median,
        low=low,
        high=high,
        inside=replicates.inside,
        tail_probability=2 * np.minimum(quantile, 1 - quantile),
        **dict(zip(("expected", "expected_low", "expected_high"), means, strict=True)),
    )


def added_up(replicates: Replicates, names: "pd.Series[str]") -> Replicates:
    """Return as one row all that have the same name and measure. Rates are averaged."""
    observations = replicates.observations
    code = pd.MultiIndex.from_arrays([names, observations.labels["measure"]]).factorize()[0]
    if code.max() + 1 == len(code):
        return replicates
    sums = _summing(code, averages=observations.denominator is None)
    where = (name for name in _WHERE if name in observations.table)
    ends = {name: "max" if name.endswith("_to") else "min" for name in where}
    table = observations.table.groupby(code).agg(ends)
    table[observations.count] = sums @ observations.counts
    if observations.denominator:
        table[observations.denominator] = sums @ observations.denominators
    labels = observations.labels.assign(row=names).groupby(code).first()
    pooled = replace(observations, table=table, labels=labels)
    counts, means = (each @ sums.T for each in (replicates.counts, replicates.means))
    return Replicates(pooled, replicates.effects, counts, means)


def _summing(code: Indices, *, averages: bool) -> csr_array:
    """Return the matrix that adds up, or averages, the rows with each code."""
    weights = 1 / np.bincount(code)[code] if averages else np.ones(len(code), dtype=np.int64)
    return csr_array((weights, (code, np.arange(len(code)))))


def by_band(replicates: Replicates, *, by_year: bool = False) -> pd.DataFrame:
    """Return the checks of `by_row`, with the wards or the dates of an age band added up."""
    labels, table = replicates.observations.labels, replicates.observations.table
    if "band" in labels:
        replicates = added_up(replicates, labels["band"])
    elif DATE_FROM in table and "age_from" in table:
        ages = _age_labels(table["age_from"], table["age_to"])
        years = ", " + table[DATE_FROM].str[:4] if by_year else ""
        replicates = added_up(replicates, table["site"] + ", " + ages + years)
    return by_row(replicates)


def by_date(replicates: Replicates) -> pd.DataFrame:
    """Return the checks of dated rows, with ages added up: under 5, 5 to 15, and older.

    Each has the `ages` of its series. A band that spans much of two such groups stays apart.
    """
    table = replicates.observations.table
    ages = pd.Series("", table.index)
    if "age_from" in table:
        low, high = table["age_from"], table["age_to"]
        group = pd.Series(np.digitize((low + high) / 2, _SERIES_EDGES_YEARS)).astype(str)
        for edge in _SERIES_EDGES_YEARS:
            group = group.mask((low <= edge - 3) & (high >= edge + 3), group + f" across {edge}")
        series = [table["site"], replicates.observations.labels["measure"], group]
        limits = low.groupby(series).transform("min"), high.groupby(series).transform("max")
        ages = _age_labels(*limits)
    ages += (", " + table[COHORT]).where(table[COHORT] != "", "") if COHORT in table else ""
    labelled = replicates.observations.labels.assign(ages=ages.str.removeprefix(", "))
    replicates = replace(replicates, observations=replace(replicates.observations, labels=labelled))
    pooled = added_up(replicates, table["site"] + ", " + ages + ", " + date_labels(table))
    rows = by_row(pooled).assign(ages=pooled.observations.labels["ages"])
    return rows[rows[DATE_FROM] != ""]


def _age_labels(low: "pd.Series[float]", high: "pd.Series[float]") -> "pd.Series[str]":
    return pd.Series(list(map(age_label, low, high)))


def by_keys(replicates: Replicates, keys: pd.DataFrame) -> pd.DataFrame:
    """Return the total and the bias, as in `by_group`, of each measure's rows with the same keys.

    Among hundreds of checks, a failure is rarer than any replicate. So beyond them all, the tail
    is that of a normal with their mean and spread, and no narrower than for independent rows.
    """
    observations = replicates.observations
    keys = pd.concat([observations.labels["measure"], keys], axis=1)
    code = pd.MultiIndex.from_frame(keys).factorize()[0]
    averaging, size = _summing(code, averages=True), np.bincount(code)
    bias = replicates.scores @ averaging.T
    as_extreme = np.minimum((bias >= bias[0]).sum(axis=0), (bias <= bias[0]).sum(axis=0))
    tail = np.minimum(2 * as_extreme / len(bias), 1)
    distance = np.abs(bias[0] - bias.mean(axis=0)) / np.maximum(bias.std(axis=0), size**-0.5)
    totals = by_row(added_up(replicates, pd.Series(code).astype(str)))
    return (
        keys.groupby(code)
        .first()
        .assign(rows=size, coverage=averaging @ replicates.inside)
        .join(totals[["denominator", "observed", "median", "low", "high"]])
        .assign(
            bias=bias[0],
            tail_probability=np.where(as_extreme > 1, tail, np.fmin(tail, 2 * ndtr(-distance))),
        )
    )


def by_group(replicates: Replicates) -> pd.DataFrame:
    """Return pooled checks: the bias in each stratum of a measure, and its overall scatter.

    Coverage alone rarely fails, as a wrong model's dispersion grows to cover its misfit.
    Each row becomes a normal score of its rank among its replicates. Bias is the mean score,
    and scatter the root mean square; each is then ranked among the replicates' own. For S
    replicates, and a rank from 1 to S + 1 that ties share::

        score = Phi^-1((rank - 1/2) / (S + 1))
    """
    labels, inside, scores = replicates.observations.labels, replicates.inside, replicates.scores
    checks = []
    for measure, of_measure in labels.groupby("measure", sort=False):
        strata = [(str(name), rows) for name, rows in of_measure.groupby("stratum", observed=True)]
        for stratum, rows in [*strata, ("all", of_measure)]:
            chosen, is_bias = scores[:, rows.index], stratum != "all"
            statistic = chosen.mean(axis=1) if is_bias else np.sqrt((chosen**2).mean(axis=1))
            above, below = np.mean(statistic >= statistic[0]), np.mean(statistic <= statistic[0])
            checks.append(
                {
                    "measure": measure,
                    "kind": replicates.observations.kind,
                    "stratum": stratum,
                    "rows": len(rows),
                    "coverage": inside[rows.index].mean(),
                    "check": "bias" if is_bias else "scatter",
                    "value": statistic[0],
                    "tail_probability": min(2 * min(above, below), 1) if is_bias else above,
                }
            )
    return pd.DataFrame(checks)
