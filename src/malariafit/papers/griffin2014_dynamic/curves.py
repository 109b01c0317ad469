"""What a fit estimates of a site's breeding capacity: a season, and a free curve."""

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.conditions import rainfall_by_harmonics
from malariafit.ops.elementary import exp

_HARMONICS = (1, 2, 3)
SEASON_TERMS = tuple(f"{wave} {n}" for wave in ("cos", "sin") for n in _HARMONICS)


def season(deviates: Tensor, spread: Tensor, day_of_year: Floats) -> Tensor:
    """Return a factor that repeats each year, from a deviate for each of `SEASON_TERMS`.

    Faster waves are smaller::

        log factor = spread sum over i of (g_i cos(2 pi i t / 365) + h_i sin(2 pi i t / 365)) / i
    """
    coefficients = pt.concatenate([np.zeros(1), spread * deviates / np.tile(_HARMONICS, 2)])
    return exp(rainfall_by_harmonics(coefficients, day_of_year))


def knots_needed(intervals: Floats) -> int:
    """Return how many knots of the free curve have begun to count by the last of these times."""
    return int(max(intervals.max(), 0)) + 1


def wandering(deviates: Tensor, spread: Tensor, memory_knots: Tensor) -> Tensor:
    """Return knots that stray by about `spread` from a level of their own, less the first of them.

    They are a stationary autoregression::

        knot_k = x_k - x_0        x_0 = spread z_0
        x_k    = r x_k-1 + spread sqrt(1 - r^2) z_k        r = exp(-1 / memory)

    So the years before the data, which set immunity, are like the data's beginning and not like
    their mean. Otherwise control that nobody listed would lower the past too.
    """
    lags = np.arange(deviates.type.shape[0])
    left = pt.concatenate([exp(-lags / memory_knots), np.zeros(len(lags))])
    weights = left[lags[:, None] - lags]  # a negative lag lands among the zeros
    news = pt.concatenate([deviates[:1], pt.sqrt(1 - exp(-2 / memory_knots)) * deviates[1:]])
    return spread * ((weights * news).sum(axis=1) - deviates[0])


def smoothed(knots: Tensor, intervals: Floats) -> Tensor:
    """Return a quadratic spline that leaves 0 gently, at times in `intervals` since it began.

    A share f of the way through interval k, with x = 0 before the first knot::

        curve = x_k-2 (1 - f)^2 / 2 + x_k-1 (1/2 + f - f^2) + x_k f^2 / 2
    """
    share, whole = np.modf(np.maximum(intervals, 0))
    k, x = whole.astype(np.int64), pt.concatenate([np.zeros(2), knots])
    earlier, later = (1 - share) ** 2 / 2, share**2 / 2
    return x[k] * earlier + x[k + 1] * (1 - earlier - later) + x[k + 2] * later
