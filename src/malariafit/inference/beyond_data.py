"""A fit's draws carried to a problem with more rows or later dates, which it did not see."""

import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from malariafit.arrays import Floats
from malariafit.inference.at_draws import Predicted, Predictor
from malariafit.inference.posterior import draw_count, element_names, flatten
from malariafit.inference.problem import Problem
from malariafit.specification.priors import Prior, distribution


class Forecast(NamedTuple):
    """One kind of data at each draw, with its studies' effects by (draw, study)."""

    predicted: Predicted
    effects: Floats


def carried_over(
    variables: pm.Model, priors: Mapping[str, Prior], posterior: xr.Dataset, most: int, seed: int
) -> dict[str, Floats]:
    """Return up to `most` draws of each variable, matched with the fit's by name and label.

    Whatever the fit lacks is drawn from its prior, such as a curve beyond the data. Each such
    number has its own random stream, so a longer forecast begins as a shorter one does.
    """
    count, draws = min(most, draw_count(posterior)), {}
    for name, prior in priors.items():
        dimensions = variables.named_vars_to_dims.get(name)
        labels = list(variables.coords[dimensions[0]]) if dimensions else None
        streams = [[seed, zlib.crc32(each.encode())] for each in element_names(name, labels)]
        levels = np.transpose([np.random.default_rng(each).random(count) for each in streams])
        if name not in posterior or labels:
            draws[name] = distribution(prior).ppf(levels if labels else levels[:, 0])
        if name in posterior:
            draws[name] = _where_fitted(posterior, name, labels, draws.get(name), most)
    return draws


def forecasts(problem: Problem, posterior: xr.Dataset, most: int, seed: int = 0) -> list[Forecast]:
    """Return what a fit says of each kind of data in a problem that holds its rows and others.

    ``predicted.replicate(effects, rng)`` then gives counts by (draw, row), and
    ``predicted.unit_log_likelihood(effects)`` the log probability of each unit's real ones.
    """
    draws = carried_over(problem.variables, problem.priors, posterior, most, seed)
    rng, found = np.random.default_rng(seed), []
    for predicted in Predictor(problem)(draws):
        kind, effects = predicted.observations, predicted.new_effects(rng)
        if kind.effect_name in posterior:
            effects = _where_fitted(posterior, kind.effect_name, kind.studies.labels, effects, most)
        found.append(Forecast(predicted, effects))
    return found


def _where_fitted(
    posterior: xr.Dataset,
    name: str,
    labels: Sequence[str] | None,
    otherwise: Floats | None,
    most: int,
) -> Floats:
    fitted = flatten(posterior[[name]], most)[name]
    if labels is None or otherwise is None:
        return fitted
    place = posterior.indexes[posterior[name].dims[2]].get_indexer(pd.Index(labels))
    return np.where(place >= 0, fitted[:, place], otherwise)
