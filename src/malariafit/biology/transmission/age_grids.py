"""The ways to step through age: a converged grid, and the upwind classes of other programs."""

import math
from abc import ABC, abstractmethod

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from malariafit.arrays import Floats, Tensor
from malariafit.constants import DAYS_PER_YEAR, OLDEST_YEARS, OPEN_BAND_END_YEARS
from malariafit.ops.elementary import exp

MOTHER_YEARS = 20.0
USUAL_STEPS = 64
#: The mean age whose density of ages the weights of bands hold exactly.
REFERENCE_MEAN_AGE_YEARS = 21.0

_USUAL_OFFSET_YEARS = 0.12


def stretched_edges_years(classes: int) -> Floats:
    """Return the lower edges of classes that cover 0 to 100, and widen with age."""
    offset = _USUAL_OFFSET_YEARS
    return np.geomspace(offset, OPEN_BAND_END_YEARS + offset, classes + 1)[:-1] - offset


def tilted_density(age_years: Floats, mean_age_years: Tensor) -> Tensor:
    """Return exp(a / m_0 - a / m), which takes the reference mean age m_0 to any other, m."""
    return exp(age_years * (1 / REFERENCE_MEAN_AGE_YEARS - 1 / mean_age_years))


def linear_mother_weights(age_years: Floats) -> Floats:
    """Return the weights on these ages that interpolate linearly to a mother's."""
    positions = np.arange(len(age_years))
    mother = np.interp(MOTHER_YEARS, age_years, positions)
    return np.maximum(1 - abs(positions - mother), 0)


class AgeGrid(ABC):
    """Ages at which the equilibrium is solved, and how to average over them.

    The number of people in a band is proportional to ``band_weights(...) @ density``.
    """

    age_years: Floats
    step_days: Tensor
    memory: Floats
    density: Tensor
    mother_weights: Floats

    @abstractmethod
    def band_weights(self, from_years: Floats, to_years: Floats) -> Floats:
        """Return a (band, age) matrix."""

    def maternal_share(self, duration_days: Tensor) -> Tensor:
        """Return exp(-a / d), the share of a newborn's maternal immunity left at each age."""
        return exp(-self.age_years * DAYS_PER_YEAR / duration_days)


class Bdf2Ages(AgeGrid):
    """Variable-step BDF2. The first age is birth itself, and the step from it is backward Euler.

    For y' = f(y), with h_i the width of step i and w = h_i / h_(i-1)::

        y_i = y_(i-1) + memory (y_(i-1) - y_(i-2)) + step f(y_i)
        memory = w^2 / (1 + 2 w),    step = h_i (1 + w) / (1 + 2 w)
    """

    def __init__(self, age_years: Floats, width_days: Floats) -> None:
        growth = np.append([0, 0], width_days[2:] / width_days[1:-1])
        self.age_years = age_years
        self.step_days = pt.as_tensor_variable(width_days * (1 + growth) / (1 + 2 * growth))
        self.memory = growth**2 / (1 + 2 * growth)


class ConvergedAges(Bdf2Ages):
    """Steps that widen with age. A band's mean integrates a cubic through the grid's values.

    There are `steps` steps up to age 100, even in log(age + offset). The offset shrinks as they
    multiply, because infection in the first days of life is fast at high exposure.

    The mean of y over a band, where m is the population's mean age, is::

        integral y(a) exp(-a / m) da / integral exp(-a / m) da
    """

    def __init__(self, mean_age_years: Tensor, steps: int = USUAL_STEPS) -> None:
        self._offset_years = _USUAL_OFFSET_YEARS * (USUAL_STEPS / steps) ** 2
        spacing = float(self._stretch(OPEN_BAND_END_YEARS)) / steps
        self._knots = spacing * np.arange(
            math.ceil(float(self._stretch(OLDEST_YEARS)) / spacing) + 1
        )
        age_years = self._unstretch(self._knots)
        super().__init__(age_years, np.diff(age_years, prepend=0) * DAYS_PER_YEAR)

        # Derivatives from neighbours keep each band's weights to the ages near it.
        identity = np.eye(len(self._knots))
        derivatives = np.gradient(identity, spacing, axis=0, edge_order=2)
        self._basis = CubicHermiteSpline(self._knots, identity, derivatives)
        self.mother_weights = self._basis(self._stretch(MOTHER_YEARS))
        self.density = tilted_density(age_years, mean_age_years)

    def band_weights(self, from_years: Floats, to_years: Floats) -> Floats:
        low = np.clip(self._stretch(from_years)[:, None], self._knots[:-1], self._knots[1:])
        high = np.clip(self._stretch(to_years)[:, None], self._knots[:-1], self._knots[1:])
        band, _ = pieces = np.nonzero(high > low)
        start, width = low[pieces], (high - low)[pieces]
        nodes, node_weights = np.polynomial.legendre.leggauss(6)
        position = start[:, None] + width[:, None] * (nodes + 1) / 2
        people = np.exp(position - self._unstretch(position) / REFERENCE_MEAN_AGE_YEARS)
        cubics = self._basis(position)
        by_piece = np.einsum("pn,pna->pa", people * node_weights * width[:, None], cubics)
        return np.stack([by_piece[band == each].sum(axis=0) for each in range(len(low))])

    def _stretch(self, age_years: ArrayLike) -> Floats:
        return np.asarray(np.log1p(np.divide(age_years, self._offset_years)))

    def _unstretch(self, position: ArrayLike) -> Floats:
        return np.asarray(self._offset_years * np.expm1(position))


class UpwindAges(AgeGrid):
    """Classes that people leave at the rate r = 1 / width. The last is open, with r = 0.

    With the death rate eta = 1 / mean age, each class's size n and value y, for y' = f(y), are::

        n_i = n_(i-1) r_(i-1) / (r_i + eta)
        y_i = y_(i-1) + f(y_i) / (r_i + eta)
    """

    def __init__(self, mean_age_years: Tensor, lower_edges_years: Floats) -> None:
        self._edges_years = lower_edges_years
        width_years = np.diff(lower_edges_years)
        self.age_years = lower_edges_years + np.append(width_years, 0) / 2
        self.memory = np.zeros(len(lower_edges_years))
        self.mother_weights = np.eye(len(self.memory))[
            np.argmin(abs(self.age_years - MOTHER_YEARS))
        ]

        ageing = np.append(1 / width_years, 0)
        stay_years = 1 / (ageing + 1 / mean_age_years)
        self.step_days = stay_years * DAYS_PER_YEAR
        self.density = pt.cumprod(np.append(1, ageing[:-1]) * stay_years)

    def band_weights(self, from_years: Floats, to_years: Floats) -> Floats:
        # The open class is spread over the ages up to 100, and stands for any older ones.
        last_years = self._edges_years[-1]
        end_years = OPEN_BAND_END_YEARS if last_years < OPEN_BAND_END_YEARS else OLDEST_YEARS
        lower, upper = self._edges_years, np.append(self._edges_years[1:], end_years)
        overlap = np.minimum(to_years[:, None], upper) - np.maximum(from_years[:, None], lower)
        weights: Floats = np.maximum(overlap, 0) / (upper - lower)
        weights[from_years >= end_years, -1] = 1
        return weights

    def maternal_share(self, duration_days: Tensor) -> Tensor:
        """Return the mean of exp(-a / d) over each class, and 0 in the open one."""
        edges_days = self._edges_years * DAYS_PER_YEAR
        left = exp(-edges_days / duration_days)
        return pt.concatenate([(left[:-1] - left[1:]) * duration_days / np.diff(edges_days), [0.0]])


class WalkerAges(UpwindAges):
    """The 36 classes of the pregnancy papers' program, which gave their published values.

    Functions of age use a class's lower edge, mothers are aged 25 to 29, and maternal immunity
    wanes by the same implicit step as the other kinds.
    """

    def __init__(self, mean_age_years: Tensor) -> None:
        edges_years = np.cumsum([0, *np.repeat([0.25, 0.5, 1, 5], [8, 8, 9, 10])])
        super().__init__(mean_age_years, edges_years)
        self.age_years = edges_years
        self.mother_weights = (edges_years == 25).astype(float)

    def maternal_share(self, duration_days: Tensor) -> Tensor:
        """Return m_i = m_(i-1) / (1 + step_i / d), from m = 1 at birth."""
        return pt.cumprod(1 / (1 + self.step_days / duration_days))
