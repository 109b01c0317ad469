"""Replicated data, and where the observed data fall among them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from malariafit.arrays import Floats
from malariafit.errors import MECHANISM_REMEDY, ModelError
from malariafit.inference.at_draws import Predicted, Predictor
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL, Draws
from malariafit.inference.problem import Problem
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.specification.priors import Prior, distribution

#: The probability that a correct model fails any of the pooled checks is at most about this.
FALSE_ALARM = 0.05
_WHERE = ["site", "age_from", "age_to", "gravidity_from", "gravidity_to"]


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
    """Counts that the model could have given, of shape (draw, row), for one kind of data."""

    observations: Observations
    effects: Floats
    counts: Floats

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
        results.append(Replicates(predicted.observations, effects, counts))
    return results


def by_row(replicates: Replicates) -> pd.DataFrame:
    """Return each row with its 95% predictive interval, and its two-sided tail probability."""
    observations = replicates.observations
    observed = observations.counts
    median, low, high = np.quantile(
        replicates.counts, MEDIAN_AND_INTERVAL, axis=0, method="inverted_cdf"
    ).astype(observed.dtype)
    quantile = replicates.quantiles[0]
    names = observations.labels[["measure", "row", "study"]]
    return pd.concat([names, observations.table.filter(_WHERE)], axis=1).assign(
        kind=observations.kind,
        denominator=observations.denominators,
        observed=observed,
        median=median,
        low=low,
        high=high,
        inside=(low <= observed) & (observed <= high),
        tail_probability=2 * np.minimum(quantile, 1 - quantile),
    )


def by_band(replicates: Replicates) -> pd.DataFrame:
    """Return the checks of `by_row`, with sparse rows added up in their bands."""
    observations = replicates.observations
    if "band" not in observations.labels:
        return by_row(replicates)
    band = observations.labels["band"]
    sums = dict.fromkeys([observations.count, str(observations.denominator)], "sum")
    firsts = dict.fromkeys(observations.table.filter(_WHERE), "first")
    table = observations.table.groupby(band, sort=False).agg(firsts | sums)
    labels = observations.labels.assign(row=band).drop_duplicates("band")
    counts = pd.DataFrame(replicates.counts.T).groupby(band, sort=False).sum().to_numpy().T
    pooled = replace(
        observations, table=table.reset_index(drop=True), labels=labels.reset_index(drop=True)
    )
    return by_row(Replicates(pooled, replicates.effects, counts))


def by_group(replicates: Replicates) -> pd.DataFrame:
    """Return pooled checks: the bias in each stratum of a measure, and its overall scatter.

    Coverage alone rarely fails, as a wrong model's dispersion grows to cover its misfit.
    Each row becomes a normal score of its rank among its replicates. Bias is the mean score,
    and scatter the root mean square; each is then ranked among the replicates' own. For S
    replicates, and a rank from 1 to S + 1 that ties share::

        score = Phi^-1((rank - 1/2) / (S + 1))
    """
    labels, inside = replicates.observations.labels, by_row(replicates)["inside"]
    scores = ndtri(replicates.quantiles)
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
                    "stratum": stratum,
                    "rows": len(rows),
                    "coverage": inside[rows.index].mean(),
                    "check": "bias" if is_bias else "scatter",
                    "value": statistic[0],
                    "tail_probability": min(2 * min(above, below), 1) if is_bias else above,
                }
            )
    return pd.DataFrame(checks)
