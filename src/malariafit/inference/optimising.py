"""The peak of a density, and its profiles: the peaks with one coordinate held."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import optimize, stats

from malariafit.inference.density import Density
from malariafit.ops.kernel import Floats, Indices

_DROP = float(stats.chi2.ppf(0.95, 1)) / 2
# On a log or logit scale, this far from the peak counts as the end of the parameter's range.
_FARTHEST = 12.0
_JUST_BEYOND = 0.01
_IMPOSSIBLE = 1e100


def peak(
    density: Density, start: Floats, held: Mapping[int, float] | None = None, tether: float = 0.0
) -> tuple[Floats, float]:
    """Return the position and height of the peak that a climb from `start` reaches.

    A `tether` is the precision of a normal pull back to the start.
    """
    position, free = np.array(start), np.ones(len(start), dtype=bool)
    for axis, value in (held or {}).items():
        position[axis], free[axis] = value, False

    def depth(moved: Floats) -> tuple[float, Floats]:
        position[free] = moved
        height, slope = density(position)
        if not np.isfinite(height + slope[free].sum()):
            return _IMPOSSIBLE, np.zeros_like(moved)
        pull = tether * (position - start)
        return float(pull @ (position - start) / 2 - height), (pull - slope)[free]

    if free.any():
        found = optimize.minimize(depth, position[free], jac=True, method="BFGS", tol=1e-7)
        position[free] = found.x
    return position, -depth(position[free])[0]


def _peak_from_afar(
    density: Density, start: Floats, held: Mapping[int, float] | None = None
) -> tuple[Floats, float]:
    # A likelihood is flat far out, and a first step that lands there would never come back.
    near, _ = peak(density, start, held, tether=1.0)
    return peak(density, near, held)


def highest_peak(
    density: Density, starts: int, rng: np.random.Generator, update: Callable[[int], None]
) -> tuple[Floats, float]:
    """Return the best of several climbs from dispersed starts."""
    peaks = []
    for number in range(starts):
        peaks.append(_peak_from_afar(density, density.dispersed_start(rng)))
        update(number + 1)
    return max(peaks, key=lambda each: each[1])


def profile_limit(
    density: Density, top: Floats, height: float, axis: int, sign: int, restarts: Sequence[Floats]
) -> float:
    """Return where the profile falls to the 95% limit on one side, or infinity if it does not.

    The ridge from the top may not stay the highest, so climbs from `restarts` confirm each limit.
    """
    floor, nearest = height - _DROP, top
    while np.isfinite(limit := _ridge_end(density, nearest, floor, axis, sign, top[axis])):
        beyond = {axis: limit + sign * _JUST_BEYOND}
        climbs = (_peak_from_afar(density, start, beyond) for start in restarts)
        higher = next((position for position, found in climbs if found > floor), None)
        if higher is None:
            break
        nearest = higher
    return limit


def _ridge_end(
    density: Density, start: Floats, floor: float, axis: int, sign: int, centre: float
) -> float:
    """Follow the ridge from `start` along an axis, and return where it falls to `floor`."""
    nearest = start

    def above_floor(distance: float) -> float:
        nonlocal nearest
        position, found = peak(density, nearest, {axis: start[axis] + sign * distance})
        if found > floor:
            nearest = position
        return max(found - floor, -1e3)

    reach = _FARTHEST - abs(start[axis] - centre)
    if reach < 0:
        return sign * np.inf
    inside, outside = 0.0, 0.1
    while above_floor(outside) > 0:
        if outside > reach:
            return sign * np.inf
        inside, outside = outside, min(2 * outside, outside + 1)
    # The ends keep their signs even if a climb from elsewhere would find another peak.
    ends = {inside: 1.0, outside: -1.0}
    distance = optimize.brentq(lambda d: ends.get(d) or above_floor(d), inside, outside, xtol=1e-4)
    return float(start[axis] + sign * distance)


def bootstrap(
    density: Density,
    top: Floats,
    axes: Sequence[int],
    counts: Indices,
    resamples: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield the peak along some axes for each resample of the individuals that rows count.

    `counts` has one for each observed row: 0 where the row is to stay as it is.
    """
    held = {axis: top[axis] for axis in range(len(top)) if axis not in axes}
    for again in rng.multinomial(int(counts.sum()), counts / counts.sum(), resamples):
        weights = np.where(counts > 0, again / np.maximum(counts, 1), 1)
        yield peak(density.keeping(weights), top, held)[0]
