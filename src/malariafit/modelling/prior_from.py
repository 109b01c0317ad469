"""Making an earlier posterior, with its correlations, the prior of a model."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats
from malariafit.errors import InputError, ModelError
from malariafit.specification.copula import Copula, Marginal
from malariafit.specification.earlier import EarlierPosterior
from malariafit.specification.options import arguments_of
from malariafit.specification.priors import (
    Beta,
    Gamma,
    LogNormal,
    Normal,
    Prior,
    Uniform,
    distribution,
)
from malariafit.specification.settings import Settings, declaration, mechanisms_of
from malariafit.specification.site_models import COEFFICIENTS
from malariafit.tables.overlap import Fingerprints, merged

_LEAST_DRAWS_A_PARAMETER = 2
_ENOUGH_DRAWS = 400
_LEAST_EIGENVALUE = 1e-6
_MOST_DISTANCE, _MOST_BEND = 0.05, 0.3  # see `Copula.misfit`


class Source(NamedTuple):
    """Draws of an earlier model's global parameters, and what else is known of them."""

    title: str
    model: Settings
    draws: Mapping[str, Floats]
    read: Collection[str]  # the parameters, free or fixed, that its data depended on
    fingerprints: Fingerprints
    notes: Sequence[str]
    doubts: Sequence[str]


def with_earlier_posterior[S: Settings](model: S, source: Source, inherited: Collection[str]) -> S:
    """Return the model with that prior for every parameter that it leaves free or inherits."""
    settings = model.priors
    draws = {
        name: values
        for name, values in source.draws.items()
        if name in settings and np.ptp(values) and _mean_the_same(name, model, source.model)
    }
    carried = [name for name in draws if isinstance(settings[name], Prior) or name in inherited]
    if not carried:
        raise ModelError(
            f"{model.name} fits none of the parameters of {source.title}, so it can take no "
            "prior from there. Free some (--set), or give a fit of the same paper."
        )
    if model._earlier and (left := set(model._earlier.carried(settings)) - set(carried)):
        raise ModelError(
            f"{model.name} already takes the prior of {min(left)} from {model._earlier.source}. "
            "A model has one earlier posterior: start from the plain model."
        )
    copula, doubts = _learnt(source, draws)
    stand_ins = {name: _stand_in(draws[name], copula.marginals[name]) for name in carried}
    fingerprints = source.fingerprints
    if (before := source.model._earlier) is not None:
        fingerprints = merged(before.fingerprints, fingerprints)
    earlier = EarlierPosterior(
        source.title,
        copula,
        {name: str(prior) for name, prior in stand_ins.items()},
        _assumptions(source),
        fingerprints,
        [*source.notes, *_misfit_notes(copula, draws, carried)],
        [*source.doubts, *doubts],
    )
    medians = {name: float(np.median(draws[name])) for name in carried}
    return dataclasses.replace(
        model,
        name=f"{model.name} after {source.title}",
        _settings={**model._settings, **stand_ins},
        _typical={**model._typical, **medians},
        _earlier=earlier,
    )


def _mean_the_same(name: str, model: Settings, other: Settings) -> bool:
    """Two papers may use one symbol for different things, and a typical site is of its own data."""
    is_alike = declaration(model, name).meaning == declaration(other, name).meaning
    return is_alike and name not in COEFFICIENTS


def _learnt(source: Source, draws: Mapping[str, Floats]) -> tuple[Copula, list[str]]:
    count = len(next(iter(draws.values())))
    if count <= _LEAST_DRAWS_A_PARAMETER * len(draws) + 2:
        raise InputError(
            f"The {count} draws of {source.title} are too few to show how {len(draws)} parameters "
            f"go together. Give {_ENOUGH_DRAWS} or more; `resume` adds some to a fit."
        )
    marginals = {
        name: Marginal.learnt_from(values, *_limits(source.model, name, values))
        for name, values in draws.items()
    }
    copula = Copula.of(marginals, draws)
    if np.linalg.eigvalsh(copula.covariance)[0] < _LEAST_EIGENVALUE:
        raise InputError(
            f"In {source.title}, some parameters follow exactly from others, so they have no "
            "joint density. Give a converged fit, or leave those out of the table."
        )
    doubt = (
        f"The prior rests on only {count} draws of {source.title}. Give {_ENOUGH_DRAWS} or more."
    )
    return copula, [doubt] if count < _ENOUGH_DRAWS else []


def _limits(model: Settings, name: str, draws: Floats) -> tuple[float | None, float | None]:
    """Return the range that the parameter had in the earlier model."""
    domain, setting = declaration(model, name).domain, model.priors.get(name)
    lower, upper = domain.low, domain.high
    if isinstance(setting, Prior):
        least, most = distribution(setting).support()
        if least <= draws.min() and draws.max() <= most:  # a table may come from other priors
            lower, upper = max(lower, least), min(upper, most)
    if not lower <= draws.min() <= draws.max() <= upper:
        raise InputError(f"Some draws of {name} are impossible. It must be {domain.description}.")
    return (
        None if math.isinf(lower) else float(lower),
        None if math.isinf(upper) else float(upper),
    )


def _stand_in(draws: Floats, marginal: Marginal) -> Prior:
    """Return a simple prior with the marginal's range, and about its mean and spread."""

    def rounded(*numbers: float) -> list[float]:
        return [float(f"{number:.5g}") for number in numbers]

    mean, variance = draws.mean(), draws.var()
    if marginal.lower is None:
        return Normal(*rounded(mean, math.sqrt(variance)))
    if marginal.upper is None:
        logs = np.log(draws[draws > 0])
        gamma = Gamma(*rounded(mean**2 / variance, variance / mean))
        log_normal = LogNormal(*rounded(logs.mean(), logs.std()))
        return max(gamma, log_normal, key=lambda p: distribution(p).logpdf(np.exp(logs)).sum())
    if (marginal.lower, marginal.upper) != (0, 1):
        return Uniform(marginal.lower, marginal.upper)
    size = mean * (1 - mean) / variance - 1
    return Beta(*rounded(mean * size, (1 - mean) * size))


def _assumptions(source: Source) -> dict[str, str]:
    """Return the mechanisms and fixed values that the earlier data depended on."""
    model, settings = source.model, source.model.priors
    unread = settings.keys() - source.read
    return {
        name: str(model.options[name])
        for name, mechanism in mechanisms_of(model).items()
        if unread.isdisjoint(arguments_of(mechanism))
    } | {
        name: f"{value:.6g}"
        for name, value in settings.items()
        if not isinstance(value, Prior) and name in source.read and name not in source.draws
    }


def _misfit_notes(copula: Copula, draws: Mapping[str, Floats], carried: Sequence[str]) -> list[str]:
    noise = 1 / math.sqrt(len(draws[carried[0]]))
    distances, bends = copula.misfit(draws)
    faults = {
        "the shape of the draws of": distances > _MOST_DISTANCE + noise,
        "a curved ridge in the draws of": bends > _MOST_BEND + 2 * noise,
    }
    return [
        f"The prior misses {fault} {', '.join(names)}. To be exact, pool the data and fit again."
        for fault, marked in faults.items()
        if (names := [n for n, bad in zip(draws, marked, strict=True) if bad and n in carried])
    ]
