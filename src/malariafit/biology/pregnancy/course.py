"""One untreated pregnancy, as probabilities and not as random events.

This is the model of Walker et al. 2020, eqs. 11 to 18, with its random times integrated out.
Placental infections are at most one carried over from early pregnancy, with probability s, and
then a Poisson stream of rate lambda for the W days up to delivery::

    s      = q sum_j p_j(84) k_j
    lambda = q Lambda (phi (1 - f) k_D + (1 - phi) k_A) / (1 + Lambda phi f (d_T + d_P))

Here q is the probability of sequestering, p_j(84) that of being in state j on day 84, and k_j
that an infection in state j lasts until it can sequester. Lambda is the force of infection, phi
the probability of disease, and f the share of cases treated.

Infections run their courses independently. So if one that is u days old is in some condition
with probability F(u), the probability that none is in it after t days is::

    N[F](t) = (1 - s F(t)) exp(-lambda integral_0^t F(u) du)

The conditions are acute (A), chronic (C) and pigment only (R). Results are by (count of earlier
exposures, age band, column).
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.pregnancy.mechanisms import PLACENTAL_SLOTS, apply
from malariafit.biology.pregnancy.parameters import PLACENTA_DAY
from malariafit.biology.pregnancy.women import IS_INFECTED, Women
from malariafit.biology.transmission.quantities import STATES
from malariafit.constants import DELIVERY_DAY
from malariafit.ops.elementary import exp
from malariafit.ops.expm import expm, rate_matrix
from malariafit.ops.matrix_chain import propagate
from malariafit.specification.options import Lookup, Mechanism

_STAGES = ("acute", "chronic", "pigment", "acute days", "chronic days", "pigment days")
_IS_SUSCEPTIBLE = np.equal(STATES, "S").astype(float)
_AT_RISK = ("S", "D", "A", "U")
# A stage of a minute is as good as none, and faster rates would cost `expm` its accuracy.
_FASTEST_PER_DAY = 1000.0
_LONGEST_STEP_DAYS = 10
_NODES, _NODE_WEIGHTS = (np.polynomial.legendre.leggauss(8) + np.array([[1.0], [0.0]])) / 2
_ROUNDING = 1e-13
_SERIES_TERMS = 40


class Placenta(NamedTuple):
    """By count of exposures: the probability of sequestering, and each stage's daily rate."""

    takes_hold: Tensor
    acute: Tensor
    chronic: Tensor
    pigment: Tensor

    @classmethod
    def at(
        cls,
        exposures: Indices,
        mechanisms: Mapping[str, Mechanism],
        parameter: Lookup,
    ) -> "Placenta":
        inputs = {"exposures": lambda: pt.as_tensor_variable(exposures.astype(float))}
        takes_hold, *rates = (
            apply(mechanisms[name], inputs, parameter) * np.ones(len(exposures))
            for name in PLACENTAL_SLOTS
        )
        bounded = (pt.minimum(rate, _FASTEST_PER_DAY) for rate in rates)
        return cls(takes_hold * parameter("sequestering"), *bounded)


class Course:
    """What happens in a pregnancy, if parasites sequester `delay_days` after they can."""

    def __init__(
        self, women: Women, placenta: Placenta, parameter: Lookup, delay_days: int
    ) -> None:
        self._women, self._placenta, self._parameter = women, placenta, parameter
        self._delay_days = delay_days
        self._window_days = DELIVERY_DAY - PLACENTA_DAY - delay_days
        self._cells: tuple[int, ...] = women.disease.type.shape

        infection, disease, treated = women.infection_per_day, women.disease, women.treated
        self._entry = {"D": infection * disease * (1 - treated), "A": infection * (1 - disease)}
        self._recovery: dict[tuple[str, str | None], Tensor] = {
            ("T", "P"): 1 / parameter("d_T"),
            ("P", "S"): 1 / parameter("d_P"),
            ("D", "A"): 1 / parameter("d_D"),
            ("A", "U"): women.patent_clearance,
            ("U", "S"): 1 / parameter("d_U"),
        }
        self._cure = infection * disease * treated
        recovery = rate_matrix(STATES, self._recovery, self._cells)
        #: By state, the probability that an infection lasts until it can sequester.
        self._lasts = (expm(delay_days * recovery) * IS_INFECTED[:, None, None]).sum(axis=1)

        hold = placenta.takes_hold[:, None, None]
        unprotected = 1 / (1 + self._cure * (parameter("d_T") + parameter("d_P")))
        lasting = sum(rate * self._lasts[STATES.index(to)] for to, rate in self._entry.items())
        self._carried = hold * (self._at_twelve_weeks * self._lasts).sum(axis=0)
        self._stream_per_day = hold * (lasting * unprotected)

    @cached_property
    def infections(self) -> tuple[Tensor, Tensor]:
        """The probability s of a carried-over infection, and the mean lambda W of later ones."""
        return self._carried, self._stream_per_day * self._window_days

    @cached_property
    def never_infected(self) -> Tensor:
        """The probability of no placental infection, N[1] = (1 - s) exp(-lambda W)."""
        carried, later = self.infections
        return (1 - carried) * exp(-later)

    def histology(self) -> list[Tensor]:
        """Return the probabilities of being uninfected, acute, chronic and past at delivery.

        An acute infection beside substantial pigment looks chronic (Walker et al. 2013)::

            uninfected = N[A + C + R]
            past       = N[A + C] - N[A + C + R]
            acute      = N[C + rho_P R] - N[A + C + rho_P R]
            chronic    = 1 - uninfected - past - acute
        """
        acute, chronic, pigment = self._at_delivery
        substantial = self._parameter("rho_P") * pigment
        uninfected = self._none(acute + chronic + pigment)
        past = self._none(acute + chronic) - uninfected
        only_acute = self._none(chronic + substantial) - self._none(acute + chronic + substantial)
        return [uninfected, only_acute, 1 - uninfected - past - only_acute, past]

    def chronic_at_delivery(self) -> Tensor:
        """Return the probability of a chronic infection at delivery, 1 - N[C](W)."""
        return 1 - self._none(self._at_delivery[1])

    def placental_days(self) -> Tensor:
        """Return the mean number of days with parasites in the placenta.

        By Gauss-Legendre quadrature::

            integral_0^W (1 - N[A + C](t)) dt
        """
        acute, chronic, _ = self._stages(self._window_days * _NODES)
        infected = 1 - self._none(acute + chronic)
        return self._window_days * (infected * _NODE_WEIGHTS[:, None, None, None]).sum(axis=0)

    def low_birthweight(self) -> Tensor:
        """Return the risk of low birthweight due to malaria.

        With X the share of the W days on which some infection is chronic, and z = zeta_LBW W::

            risk = 1 - E[exp(-z X)]

        X has an exact mean m and mean square. Its higher moments, which matter little, are taken
        from the Beta(n m, n (1 - m)) that has these two. With Kummer's function M::

            E[exp(-z X)] = exp(-z) M(n (1 - m), n, z)
        """
        late_days = self._window_days * _NODES
        early_days = late_days * _NODES[:, None]
        late, early = self._stages(late_days)[1][:, None], self._stages(early_days)[1]
        ends = 1 - exp(-(late_days - early_days)[..., None] * self._placenta.chronic)
        neither = self._none(late + early * ends)
        both = 1 - self._none(late) - self._none(early) + neither
        weights = 2 * _NODES * _NODE_WEIGHTS * _NODE_WEIGHTS[:, None]
        square = (both * weights[..., None, None, None]).sum(axis=(0, 1))
        mean = ((1 - self._none(late)[0]) * _NODE_WEIGHTS[:, None, None, None]).sum(axis=0)
        size = pt.clip((mean - square) / pt.maximum(square - mean**2, 1e-300), 1e-6, 1e6)
        # In this form every term of Kummer's series is positive.
        hazard = self._parameter("zeta_LBW") * self._window_days
        order = np.arange(_SERIES_TERMS)[:, None, None, None]
        ratios = (size * (1 - mean) + order) / (size + order) * (hazard / (order + 1))
        return pt.maximum(1 - exp(-hazard) * (1 + pt.cumprod(ratios, axis=0).sum(axis=0)), 0)

    def pcr_positive(self, days: Floats) -> Tensor:
        """Return the probability of parasites in blood or placenta, with a first axis for days.

        This is the mean of eq. 18. The blood's Markov chain is followed to day t. Each untreated
        infection that could sequester on day u is weighted by the probability that it leaves no
        parasites in the placenta::

            weight   = 1 - q (A + C)(t - u)
            positive = 1 - the weighted probability of being in S, T or P on day t
        """
        hold = self._placenta.takes_hold
        counts = hold.type.shape[0]
        seeding_days = np.maximum(days - PLACENTA_DAY - self._delay_days, 0)
        steps = max(math.ceil(seeding_days.max() / _LONGEST_STEP_DAYS), 1)
        ages_days = seeding_days * np.append(1, 1 - (np.arange(steps) + 0.5) / steps)[:, None]
        acute, chronic, _ = self._stages(ages_days)
        has_begun = (days >= PLACENTA_DAY + self._delay_days)[:, None]
        seeded = ((acute + chronic)[0] * hold * has_begun).dimshuffle(0, 2, 1, "x", "x")

        def over(rates: Tensor, spans_days: Floats) -> Tensor:
            return expm(rates[:, :, None] * spans_days[:, None, None])

        early_days = np.minimum(days, PLACENTA_DAY)
        early = self._at_twelve_weeks[:, None]
        if (early_days < PLACENTA_DAY).any():
            early = (self._women.states[:, None, None] * over(self._blood, early_days)).sum(axis=0)
        # An infection that ends too soon to sequester keeps its weight, and counts as over.
        too_brief = (early * (IS_INFECTED[:, None, None] - self._lasts)[:, None]).sum(axis=0)
        cleared = _IS_SUSCEPTIBLE[:, None, None, None] * too_brief
        start = early + seeded[0][:, None] * (cleared - early * IS_INFECTED[:, None, None, None])
        uninfected = over(self._rates(new_infections=False), seeding_days / steps)
        terms = pt.stack([uninfected, over(self._blood, seeding_days / steps) - uninfected])
        columns = len(days) * math.prod(self._cells)
        spared = pt.broadcast_to(1 - seeded[1:], (steps, counts, len(days), *self._cells))
        spared = spared.reshape((steps, counts, columns))
        late = propagate(
            start.reshape((counts, len(STATES), columns)),
            terms.reshape((1, 2, len(STATES), len(STATES), columns)),
            pt.stack([pt.ones_like(spared), spared], axis=1),
            np.array([steps]),
        ).reshape((counts, len(STATES), len(days), *self._cells))
        rest = over(self._blood, days - early_days - seeding_days)
        ends_clear = (rest * (1 - IS_INFECTED)[:, None, None, None]).sum(axis=1)
        positive = pt.maximum(1 - (late * ends_clear).sum(axis=1), _ROUNDING)
        return positive.dimshuffle(1, 0, 2, 3)

    def _rates(self, *, new_infections: bool) -> Tensor:
        """Return the blood's chain, with or without the women who get an untreated infection."""
        flows = self._recovery | {(state, "T"): self._cure for state in _AT_RISK}
        for state in _AT_RISK:
            for target, rate in self._entry.items():
                key = state, target if new_infections else None
                flows[key] = flows.get(key, 0) + rate
        return rate_matrix(STATES, flows, self._cells)

    @cached_property
    def _blood(self) -> Tensor:
        return self._rates(new_infections=True)

    @cached_property
    def _at_twelve_weeks(self) -> Tensor:
        return (self._women.states[:, None] * expm(PLACENTA_DAY * self._blood)).sum(axis=0)

    @cached_property
    def _at_delivery(self) -> tuple[Tensor, Tensor, Tensor]:
        return self._stages(np.array(float(self._window_days)))

    def _stages(self, ages_days: Floats) -> tuple[Tensor, Tensor, Tensor]:
        """Return an infection's probabilities of being acute, chronic and only pigment, by age.

        Each is (2, *ages, exposures): the probability, then its integral from age 0. From A = 1::

            A' = -gamma_A A,    C' = gamma_A A - gamma_C C,    R' = gamma_C C - gamma_P R
        """
        placenta = self._placenta
        flows: dict[tuple[str, str | None], Tensor] = {
            ("acute", "chronic"): placenta.acute,
            ("chronic", "pigment"): placenta.chronic,
            ("pigment", None): placenta.pigment,
        }
        rates = rate_matrix(_STAGES, flows, placenta.acute.type.shape) + np.eye(6, k=3)[..., None]
        since = expm(rates[:, :, *[None] * ages_days.ndim] * ages_days[..., None])[0]
        return since[0::3], since[1::3], since[2::3]

    def _none(self, condition: Tensor) -> Tensor:
        """Return N[F], for a condition F that is a sum of `_stages`."""
        oldest, integral = condition[0][..., None, None], condition[1][..., None, None]
        return (1 - self._carried * oldest) * exp(-self._stream_per_day * integral)
