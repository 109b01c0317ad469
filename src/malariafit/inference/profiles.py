"""The maximum of a density, and its profiles: the maxima with one coordinate held.

A 95% limit is where a profile has fallen by half the 0.95 quantile of chi-squared(1)::

    max over the rest of log L(limit, rest) = log L(estimates) - 1.92
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from malariafit.arrays import Floats, Indices
from malariafit.errors import warn
from malariafit.inference.density import Density

_DROP = float(stats.chi2.ppf(0.95, 1)) / 2
# On a log or logit scale, this far from the maximum counts as the end of the parameter's range.
_FARTHEST = 12.0
_JUST_BEYOND = 0.01
_IMPOSSIBLE = 1e100
_MOST_ATTEMPTS = 3
_NEGLIGIBLE_GRADIENT = 1e-3
_NEGLIGIBLE_GAIN = 1e-3  # in log density
_NOTICEABLE_GAIN = 0.05  # less moves a limit by under 2% of its distance from the maximum


class Maximum(NamedTuple):
    """Where a search ended, and whether the density had stopped rising there."""

    position: Floats
    log_density: float
    converged: bool


def maximise(
    density: Density, start: Floats, held: Mapping[int, float] | None = None, tether: float = 0.0
) -> Maximum:
    """Return the maximum that a search from `start` reaches.

    A `tether` is the precision of a normal pull back to the start.
    """
    position, free = np.array(start), np.ones(len(start), dtype=bool)
    for axis, value in (held or {}).items():
        position[axis], free[axis] = value, False

    def loss(moved: Floats) -> tuple[float, Floats]:
        position[free] = moved
        log_density, gradient = density(position)
        if not np.isfinite(log_density + gradient[free].sum()):
            return _IMPOSSIBLE, np.zeros_like(moved)
        pull = tether * (position - start)
        return float(pull @ (position - start) / 2 - log_density), (pull - gradient)[free]

    converged = not free.any()
    for _ in range(_MOST_ATTEMPTS):
        if converged:
            break
        found = optimize.minimize(loss, position[free], jac=True, method="BFGS", tol=1e-7)
        position[free], converged = found.x, _is_stationary(found)
    least = loss(position[free])[0]
    return Maximum(position, -least, converged and least < _IMPOSSIBLE)


def _is_stationary(found: optimize.OptimizeResult) -> bool:
    """Judge by what a Newton step would gain, as rounding alone can make BFGS report failure."""
    gain = found.jac @ found.hess_inv @ found.jac / 2
    return bool(np.abs(found.jac).max() < _NEGLIGIBLE_GRADIENT or 0 <= gain < _NEGLIGIBLE_GAIN)


def best_of(maxima: Sequence[Maximum]) -> Maximum:
    """Return the best of several searches. It converged if any that ended as high did."""
    best = max(maxima, key=lambda each: each.log_density)
    rivals = (each for each in maxima if each.log_density >= best.log_density - _NEGLIGIBLE_GAIN)
    return best._replace(converged=any(each.converged for each in rivals))


def _maximise_from_afar(
    density: Density, start: Floats, held: Mapping[int, float] | None = None
) -> Maximum:
    # A likelihood is flat far out, and a first step that lands there would never come back.
    return maximise(density, maximise(density, start, held, tether=1.0).position, held)


def global_maximum(
    density: Density, starts: int, rng: np.random.Generator, update: Callable[[int], None]
) -> tuple[Floats, float]:
    """Return the position and log density of the best search from several dispersed starts."""
    maxima = []
    for number in range(starts):
        maxima.append(_maximise_from_afar(density, density.dispersed_start(rng)))
        update(number + 1)
    best = best_of(maxima)
    if not best.converged:
        warn(
            [
                "The search for the greatest likelihood did not converge, so the estimates and "
                "their intervals may be wrong. Use more starts, or fix a parameter."
            ]
        )
    return best.position, best.log_density


def profile_limit(
    density: Density,
    mode: Floats,
    log_density: float,
    axis: int,
    sign: int,
    restarts: Sequence[Floats],
    name: str = "a parameter",
) -> float:
    """Return where the profile falls to the 95% limit on one side, or infinity if it does not.

    Searches from `restarts` confirm each limit, as the local maximum followed may not stay best.
    It warns if a limit rests on a search that did not converge, or `mode` is not the maximum.
    """
    cutoff, nearest, best = log_density - _DROP, mode, log_density
    while True:  # each round starts further out, and `_FARTHEST` ends them
        limit, searches = _follow_profile(density, nearest, cutoff, axis, sign, mode[axis])
        best = max([best, *(each.log_density for each in searches)])
        if np.isinf(limit):
            break
        beyond = {axis: limit + sign * _JUST_BEYOND}
        fresh = (_maximise_from_afar(density, start, beyond) for start in restarts)
        higher = next((each for each in fresh if each.log_density > cutoff), None)
        if higher is None:
            break
        nearest = higher.position

    side = "lower" if sign < 0 else "upper"
    if best > log_density + _NOTICEABLE_GAIN:
        warn(
            [
                f"The profile of {name} reached a log likelihood {best - log_density:.2f} above "
                "that of the estimates, so they are not the maximum. Use more starts."
            ]
        )
    if np.isfinite(limit):
        # A search that stops short can only put a point outside the interval, never inside it.
        outside = [each for each in searches if each.log_density <= cutoff]
        if not min(outside, key=lambda each: abs(each.position[axis] - limit)).converged:
            warn([f"The {side} limit of {name} did not converge, and may be too near."])
    return limit


def _follow_profile(
    density: Density, start: Floats, cutoff: float, axis: int, sign: int, centre: float
) -> tuple[float, list[Maximum]]:
    """Return where the profile from `start` falls to `cutoff`, and the searches on the way."""
    nearest, searches = start, list[Maximum]()

    def above_cutoff(distance: float) -> float:
        nonlocal nearest
        searches.append(found := maximise(density, nearest, {axis: start[axis] + sign * distance}))
        if found.log_density > cutoff:
            nearest = found.position
        return max(found.log_density - cutoff, -1e3)

    reach = _FARTHEST - abs(start[axis] - centre)
    if reach < 0:
        return sign * np.inf, searches
    inside, outside = 0.0, 0.1
    while above_cutoff(outside) > 0:
        if outside > reach:
            return sign * np.inf, searches
        inside, outside = outside, min(2 * outside, outside + 1)
    # The ends keep their signs even if a search from elsewhere would find another maximum.
    ends = {inside: 1.0, outside: -1.0}
    distance = optimize.brentq(lambda d: ends.get(d) or above_cutoff(d), inside, outside, xtol=1e-4)
    return float(start[axis] + sign * distance), searches


def bootstrap(
    density: Density,
    mode: Floats,
    axes: Sequence[int],
    counts: Indices,
    resamples: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield the maximum along some axes for each resample of the individuals that rows count.

    `counts` has one for each observed row: 0 where the row is to stay as it is.
    """
    held = {axis: mode[axis] for axis in range(len(mode)) if axis not in axes}
    unconverged = 0
    for again in rng.multinomial(int(counts.sum()), counts / counts.sum(), resamples):
        weights = np.where(counts > 0, again / np.maximum(counts, 1), 1)
        found = maximise(density.keeping(weights), mode, held)
        unconverged += not found.converged
        yield found.position
    if unconverged:
        warn(
            [
                f"{unconverged} of {resamples} resamples did not converge, so the bootstrap's "
                "intervals may be too narrow."
            ]
        )
