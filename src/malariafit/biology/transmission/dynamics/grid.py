"""The classes of age and exposure, and the steps of time, on which the model is solved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.age_grids import (
    REFERENCE_MEAN_AGE_YEARS,
    AgeGrid,
    linear_mother_weights,
    tilted_density,
)
from malariafit.biology.transmission.dynamics.parameters import LONGEST_DELAY_DAYS
from malariafit.constants import DAYS_PER_YEAR, OPEN_BAND_END_YEARS
from malariafit.ops.lanes import padded

USUAL_NODES = 7
#: Mosquitoes take so many steps in each of people's.
SUBSTEPS = 3

_STEPS_A_MONTH = 6
_LEAST_SHARE_OF_PEOPLE, _COARSE_LEAST_SHARE = 1e-3, 0.02
# No more than a sixth of a class then leaves it in a step, which `inverse_weight` relies on.
NARROWEST_YEARS = 0.999 / 12
_USUAL_BREAKS_YEARS = (0.0, OPEN_BAND_END_YEARS, 0.25, 5.0, 15.0, 2.0, 10.0, 1.0)
# The classes are narrowest, for their age, where incidence falls most steeply at high exposure.
# fmt: off
_USUAL_EDGES_YEARS = (
    0, 0.11, 0.25, 0.44, 0.68, 1, 1.43, 2, 2.5, 3.05, 3.65, 4.3, 5, 5.75, 6.6, 7.6, 8.7, 10,
    12.3, 15, 20.5, 29, 43, 66, 100, 150,
)
_COARSE_EDGES_YEARS = (
    0, 0.25, 0.55, 1, 2, 3.3, 5, 6.4, 8, 10, 12.3, 15, 20.5, 29, 43, 66, 100, 150,
)
# fmt: on


@dataclass(frozen=True)
class Grid:
    """Every month has the same whole number of steps, and a twelfth of 365 days.

    Attributes
    ----------
    breaks_years
        Ages that should be edges of classes, such as the limits of bands and of campaigns.
    nodes
        The number of Gauss-Hermite classes of exposure.
    refinement
        Each class and each step is cut into so many.
    is_coarse
        Whether steps are twice as long as usual, and there are 16 age classes and not 24.
    """

    breaks_years: tuple[float, ...] = ()
    nodes: int = USUAL_NODES
    refinement: int = 1
    is_coarse: bool = False

    @property
    def steps_a_month(self) -> int:
        return _STEPS_A_MONTH // self._coarseness * self.refinement

    @property
    def steps_a_year(self) -> int:
        return 12 * self.steps_a_month

    @property
    def step_days(self) -> float:
        return DAYS_PER_YEAR / self.steps_a_year

    @property
    def _coarseness(self) -> int:
        return 2 if self.is_coarse else 1

    @cached_property
    def edges_years(self) -> Floats:
        """The edges of the age classes, whose number fills whole lanes."""
        usual_years = _COARSE_EDGES_YEARS if self.is_coarse else _USUAL_EDGES_YEARS
        narrowest_years = NARROWEST_YEARS * self._coarseness
        breaks = _apart([*_USUAL_BREAKS_YEARS, *self.breaks_years], narrowest_years)
        classes = np.arange(len(usual_years))
        places = np.interp(breaks, usual_years, classes)
        lengths = np.diff(places)
        counts = np.maximum(lengths.round().astype(int), 1)
        while counts.sum() != padded(counts.sum()):
            has_room = np.diff(breaks) / (counts + 1) > 2 * narrowest_years
            counts[np.argmax(lengths / counts * has_room)] += 1
        at_breaks = np.append(0, np.cumsum(counts)) * self.refinement
        every_place = np.interp(np.arange(at_breaks[-1] + 1), at_breaks, places)
        edges: Floats = np.interp(every_place, classes, usual_years)
        edges[at_breaks] = breaks
        return edges

    @cached_property
    def exposure_classes(self) -> tuple[Floats, Floats]:
        """The normal deviates of log exposure, and each one's share of people.

        The lowest nodes hold almost nobody and are hardly bitten, so they join the next.
        """
        deviates, weights = np.polynomial.hermite_e.hermegauss(self.nodes)
        so_far = np.cumsum(weights) / weights.sum()
        kept = so_far > (_COARSE_LEAST_SHARE if self.is_coarse else _LEAST_SHARE_OF_PEOPLE)
        return deviates[kept], np.diff(so_far[kept], prepend=0)

    def substep_starts_days(self, steps: int) -> Floats:
        return np.arange(steps * SUBSTEPS, dtype=np.float64) * (self.step_days / SUBSTEPS)


def _apart(ages_years: Iterable[float], narrowest_years: float) -> Floats:
    """Return the ages in order, less any that is too near one that came before it."""
    kept: list[float] = []
    for age in ages_years:
        if all(abs(age - other) >= narrowest_years for other in kept):
            kept.append(age)
    return np.sort(kept)


class AgeClasses(AgeGrid):
    """Finite volumes, whose steady state under `ops.ageing` is an `Equilibrium` on this grid.

    A class's value is its people's mean, and stands at their mean age. With n the density of age,
    and N its integral over the class::

        entering = n(lower edge) / N        leaving = n(upper edge) / N
        slope    = (upper edge - mean age) / (mean age - mean age of the class before)
    """

    def __init__(self, mean_age_years: Tensor, edges_years: Floats) -> None:
        self.edges_years = edges_years
        lower, upper = edges_years[:-1], edges_years[1:]
        people = _people_between(lower, upper)
        entering, leaving = (np.exp(-e / REFERENCE_MEAN_AGE_YEARS) / people for e in (lower, upper))
        self.age_years = REFERENCE_MEAN_AGE_YEARS * (1 + lower * entering - upper * leaving)
        self.entering_daily, self.leaving_daily = entering / DAYS_PER_YEAR, leaving / DAYS_PER_YEAR
        self.slope = (upper - self.age_years) / np.diff(self.age_years, prepend=0)

        stay_days = 1 / (self.entering_daily + self.leaving_daily * self.slope)
        self.step_days = pt.as_tensor_variable(stay_days)
        self.memory = self.entering_daily * np.append(0, self.slope[:-1]) * stay_days
        self.mother_weights = linear_mother_weights(self.age_years)
        self.density = tilted_density(self.age_years, mean_age_years)

    def band_weights(self, from_years: Floats, to_years: Floats) -> Floats:
        lower, upper = self.edges_years[:-1], self.edges_years[1:]
        low, high = (np.clip(limit[:, None], lower, upper) for limit in (from_years, to_years))
        return _people_between(low, high)


def _people_between(from_years: Floats, to_years: Floats) -> Floats:
    scale = REFERENCE_MEAN_AGE_YEARS
    return np.asarray(scale * (np.exp(-from_years / scale) - np.exp(-to_years / scale)))


def inverse_weight(exits: Tensor) -> Tensor:
    """Return 1 / theta, for a step in which a state's rate of exit times the length is `exits`.

    Flows are taken from (1 - theta) of the old value and theta of the new::

        1 / theta = 1 + (2 + y) / (2 + y + y^2),    y = 1.5 exits

    That is the midpoint rule for slow exits, and backward Euler for fast ones. Less than two thirds
    of the old value leaves, and ageing takes at most a third, so no state goes below 0.
    """
    y = 1.5 * exits
    linear = 2 + y
    return 1 + linear / (linear + y * y)


def delay_weights(delay_days: Tensor, step_days: float, first_lag: int = 0) -> Tensor:
    """Return weights on the values `first_lag` steps ago and earlier, for the one so long ago.

    They interpolate between steps, so their mean lag is the delay exactly. Beyond their reach they
    are NaN. The lag is the last axis.
    """
    lags = np.arange(first_lag, math.ceil(LONGEST_DELAY_DAYS / step_days) + 2)
    place = pt.as_tensor_variable(delay_days / step_days)[..., None]
    reached = (place >= lags[0]) & (place <= lags[-1])
    return pt.maximum(1 - pt.abs(lags - place), 0) + pt.where(reached, 0.0, np.nan)
