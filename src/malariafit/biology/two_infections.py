"""Clinical and asymptomatic infection, with immunity that wanes (Águas et al. 2008).

Time is in years. People are susceptible (S), clinically infected (I1), immune (R), or infected
while immune (I2).
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.ops.elementary import exp
from malariafit.ops.expm import expm, rate_matrix
from malariafit.ops.lanes import padded
from malariafit.ops.matrix_chain import propagate
from malariafit.specification.options import Lookup
from malariafit.specification.parameters import NON_NEGATIVE, SHARE, Parameter

STATES = ("S", "I1", "R", "I2")
PARAMETERS = (
    Parameter(
        "tau_1", "rate of recovery from clinical infection", unit="per year", usual=(0.2, 365)
    ),
    Parameter(
        "tau_2", "rate of recovery from asymptomatic infection", unit="per year", usual=(0.05, 52)
    ),
    Parameter(
        "alpha",
        "rate at which clinical immunity is lost",
        NON_NEGATIVE,
        "per year",
        usual=(0.01, 52),
    ),
    Parameter("k", "rate at which exposure rises with age", unit="per year", usual=(0.005, 4)),
    Parameter("c", "share of adult exposure that a newborn is spared", SHARE),
    Parameter("mu", "birth and death rate", unit="per year", usual=(0.002, 0.5)),
    Parameter(
        "phi", "infectivity of asymptomatic infection, over clinical", NON_NEGATIVE, usual=(0, 10)
    ),
    Parameter("eta", "share of clinical infections that reach hospital", SHARE),
    Parameter("lambda_0", "force of infection on an adult", unit="per year", dimension="site"),
)
_OFFSET_YEARS = 0.2
# The two halves of a fourth-order Magnus step, as weights on its two Gauss points.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_HALVES = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3


def generator(force: Tensor, parameter: Lookup, shape: tuple[int, ...] = ()) -> Tensor:
    """Return the (from, to, *shape) rates between the states, with deaths but without births.

    Eq. 1, along a cohort, with force of infection lambda::

        S'  = alpha R - (lambda + mu) S
        I1' = lambda S - (tau_1 + mu) I1
        R'  = tau_1 I1 + tau_2 I2 - (lambda + alpha + mu) R
        I2' = lambda R - (tau_2 + mu) I2
    """
    flows: dict[tuple[str, str | None], Tensor] = {
        ("S", "I1"): force,
        ("I1", "R"): parameter("tau_1"),
        ("R", "I2"): force,
        ("I2", "R"): parameter("tau_2"),
        ("R", "S"): parameter("alpha"),
    }
    return rate_matrix(STATES, flows | {(state, None): parameter("mu") for state in STATES}, shape)


def mean_over_ages(parameter: Lookup) -> Tensor:
    """Return the population's mean force of infection, as a share of an adult's.

    Eq. 3, the mean of eq. 2 over the age density mu exp(-mu a)::

        Lambda / lambda_0 = 1 - c mu / (k + mu)
    """
    return 1 - parameter("c") * parameter("mu") / (parameter("k") + parameter("mu"))


class AgeProfile(NamedTuple):
    """Means over each row's age band: shares in I1 and I2, and entries to I1 a person-year."""

    clinical: Tensor
    asymptomatic: Tensor
    incidence: Tensor

    @classmethod
    def of(
        cls, lambda_0: Tensor, parameter: Lookup, site: Indices, bands_years: Floats, steps: int
    ) -> "AgeProfile":
        """Follow each site's newborns, with `steps` steps up to age 100 and one at each edge.

        They start in S, and meet the force of infection of eq. 2. Entries to I1 follow from eq. 1::

            lambda(a)          = lambda_0 (1 - c exp(-k a))
            integral lambda S  = change in I1 + (tau_1 + mu) integral I1
        """
        grid = np.geomspace(_OFFSET_YEARS, 100 + _OFFSET_YEARS, steps + 1) - _OFFSET_YEARS
        edges = np.unique(bands_years)
        knots = np.union1d([0, *grid[1:][grid[1:] < edges[-1]]], edges)
        widths = np.diff(knots)
        points = knots[:-1, None] + widths[:, None] * _GAUSS_POINTS
        exposure = 1 - parameter("c") * exp(-parameter("k") * points)
        by_half = (exposure[:, None] * _HALVES).sum(axis=2).reshape((2 * len(widths), 1))

        sites = int(site.max()) + 1
        columns = np.minimum(np.arange(padded(sites)), sites - 1)
        shape = 2 * len(widths), len(columns)
        rates = pt.zeros((6, 6, *shape))[:4, :4].set(
            generator(by_half * lambda_0[columns], parameter, shape)
        )
        rates = rates[[1, 3], [4, 5]].set(1.0)  # two more states add up the years in I1 and I2
        moves = expm(pt.specify_shape(rates, (6, 6, *shape)) * (widths.repeat(2) / 2)[:, None])
        path = propagate(
            np.eye(6)[:1, :, None] * np.ones(len(columns)),
            moves.dimshuffle(2, "x", 0, 1, 3),
            np.ones((shape[0], 1, 1, shape[1])),
            2 * np.searchsorted(knots, edges),
        )[:, 0]
        start, end = np.searchsorted(edges, bands_years.T)
        change, mu = path[end, :, site] - path[start, :, site], parameter("mu")
        alive = -exp(-mu * bands_years[:, 0]) * pt.expm1(-mu * np.diff(bands_years)[:, 0]) / mu
        entries = change[:, 1] + (parameter("tau_1") + mu) * change[:, 4]
        return cls(change[:, 4] / alive, change[:, 5] / alive, entries / alive)


class WithoutAge:
    """The model's equilibria when everyone has the mean force of infection.

    It is plain arithmetic, so the parameters and forces may be numbers, arrays or tensors.
    """

    def __init__(self, parameter: Lookup) -> None:
        tau_1, mu, self._phi = parameter("tau_1"), parameter("mu"), parameter("phi")
        self._leave_1, self._leave_2 = tau_1 + mu, parameter("tau_2") + mu
        # R / S is force × to_immune / (loss + force × death_while_infected).
        self._to_immune, self._loss = tau_1 / self._leave_1, parameter("alpha") + mu
        self._death_while_infected = mu / self._leave_2

    def states(self, force: Tensor) -> list[Tensor]:
        """Return the shares in `STATES`, at the force of infection Lambda.

        With g_1 = tau_1 + mu and g_2 = tau_2 + mu, they add up to 1 and have::

            I1 = Lambda S / g_1
            R  = tau_1 I1 / (alpha + mu + mu Lambda / g_2)
            I2 = Lambda R / g_2
        """
        immune = force * self._to_immune / (self._loss + force * self._death_while_infected)
        relative = [1, force / self._leave_1, immune, immune * force / self._leave_2]
        return [share / sum(relative) for share in relative]

    def beta(self, force: Tensor) -> Tensor:
        """Return beta = Lambda / (I1 + phi I2), the transmission that sustains this force."""
        _, clinical, _, asymptomatic = self.states(force)
        return force / (clinical + self._phi * asymptomatic)

    def r0(self, force: Tensor) -> Tensor:
        """Return the basic reproduction number, R0 = beta / (tau_1 + mu)."""
        return self.beta(force) / self._leave_1

    def apparent_r0(self, force: Tensor) -> Tensor:
        """Return the R0 that the endemic state suggests, where most infections last longer.

        With p = R / (S + R) the share of new infections that are in the immune::

            apparent R0 = beta ((1 - p) / (tau_1 + mu) + phi p / (tau_2 + mu))
        """
        susceptible, _, immune, _ = self.states(force)
        p = immune / (susceptible + immune)
        return self.beta(force) * ((1 - p) / self._leave_1 + self._phi * p / self._leave_2)

    def fold(self) -> Floats:
        """Return the force at which beta is least, or NaN if beta only rises. Not for tensors.

        With L for Lambda, d beta / d L = 0 is a quadratic::

            beta = (a0 + a1 L + a2 L^2) / (b0 + b1 L)
            0    = a2 b1 L^2 + 2 a2 b0 L + a1 b0 - a0 b1
        """
        (a0, a1, a2), (b0, b1) = self._beta_polynomials()
        with np.errstate(invalid="ignore"):
            return _positive_root(a2 * b1, 2 * a2 * b0, a1 * b0 - a0 * b1)

    def threshold(self) -> Floats:
        """Return the endemic force at which R0 is 1, or NaN if it is above 1 at every force.

        In the terms of `fold`, beta = g_1 at L = 0 and at::

            L = (g_1 b1 - a1) / a2
        """
        (_, a1, a2), (_, b1) = self._beta_polynomials()
        force = (self._leave_1 * b1 - a1) / a2
        return np.where(force > 0, force, np.nan)

    def _beta_polynomials(self) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
        """Return beta's numerator and denominator, from the lowest power of the force up."""
        one, two, loss, death = self._leave_1, self._leave_2, self._loss, self._death_while_infected
        numerator = loss, death + loss / one + self._to_immune, death / one + self._to_immune / two
        return numerator, (loss / one, death / one + self._phi * self._to_immune / two)


def _positive_root(square: Floats, linear: Floats, constant: Floats) -> Floats:
    root = -2 * constant / (linear + np.sqrt(linear**2 - 4 * square * constant))
    return np.where(constant < 0, root, np.nan)
