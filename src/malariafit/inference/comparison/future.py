"""Scoring forecasts: how probable later rows are, given the earlier ones alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from malariafit.inference.at_draws import Predicted
from malariafit.inference.beyond_data import Forecast
from malariafit.inference.comparison.criteria import log_predictive, standard_error
from malariafit.inference.posterior import INTERVAL
from malariafit.likelihoods.families import PoissonGamma
from malariafit.likelihoods.observations import Observations

type Marks = NDArray[np.bool_]


def row_by_row(kind: Observations) -> Observations:
    """Return the observations with a unit for each row that a gamma factor tied to others."""
    if not isinstance(kind.family, PoissonGamma):
        return kind
    labels = kind.labels.assign(unit=kind.labels["row"])
    return replace(kind, labels=labels, family=PoissonGamma(np.arange(len(labels))))


def _given_past(forecast: Forecast, is_past: Marks) -> Predicted:
    """Let each row's gamma factor learn from the past rows that share it.

    If those had Y cases where M were expected, and the factor's variance is 1 / c::

        factor | past ~ Gamma(c + Y, rate c + M)
    """
    kind, moments = forecast.predicted.observations, forecast.predicted.moments
    if not isinstance(kind.family, PoissonGamma):
        return forecast.predicted
    block, means = kind.family.block, forecast.predicted.means(forecast.effects)
    shape = 1 / moments.dispersion + np.bincount(block, kind.counts * is_past)[block]
    expected = np.array([np.bincount(block, each * is_past)[block] for each in means])
    factor = shape / (1 / moments.dispersion + expected)
    given = moments._replace(expected=moments.expected * factor, dispersion=1 / shape)
    return Predicted(row_by_row(kind), given)


def scored(
    forecast: Forecast, is_past: Marks, is_scored: Marks, rng: np.random.Generator
) -> pd.DataFrame:
    """Return each scored unit's log predictive density, and its share inside the 95% interval."""
    predicted = _given_past(forecast, is_past)
    kind, terms = predicted.observations, predicted.unit_log_likelihood(forecast.effects)
    counts = predicted.replicate(forecast.effects, rng)
    low, high = np.quantile(counts, INTERVAL, axis=0, method="inverted_cdf")
    rows = kind.table[["site", "date_from", "date_to"]].assign(
        kind=kind.kind,
        unit=kind.labels["unit"],
        elpd_future=log_predictive(terms)[kind.units.codes],
        coverage=(low <= kind.counts) & (kind.counts <= high),
    )
    by_unit = rows[is_scored].groupby(["kind", "unit"])
    return by_unit.first().assign(coverage=by_unit["coverage"].mean()).reset_index()


def rank(units: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return the models of a table of `scored` units, from the best total down."""
    order = units.groupby("model")["elpd_future"].sum().sort_values(ascending=False).index
    units = units.set_index("model").loc[order].reset_index()
    if by == "unit":
        return units
    best = units.groupby(["kind", "unit"])["elpd_future"].transform("first")
    keys = ["kind", "model"] if by == "kind" else ["model"]
    totals = (
        units.assign(difference=units["elpd_future"] - best)
        .groupby(keys, sort=False)
        .agg(
            elpd_future=("elpd_future", "sum"),
            elpd_diff=("difference", "sum"),
            elpd_diff_se=("difference", lambda terms: standard_error(terms.to_numpy())),
            coverage=("coverage", "mean"),
            units=("unit", "size"),
        )
        .reset_index()
    )
    return totals.sort_values(keys[:-1], kind="stable", ignore_index=True)
