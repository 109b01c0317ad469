"""Drugs: the treatment of cases as it changes, and rounds of chemoprevention or mass treatment."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.campaigns import NEARLY_ALL, Round, elapsed, latest
from malariafit.biology.transmission.dynamics.grid import Grid
from malariafit.constants import DAYS_PER_YEAR
from malariafit.ops.elementary import exp, power
from malariafit.specification.options import Lookup

#: A dose protects nobody for longer than this.
LONGEST_PROTECTION_DAYS = 180.0
# Protection can end within a step, so it is averaged over so many times in each.
_TIMES_A_STEP = 5
_TINY = 1e-12


class Drug(NamedTuple):
    """Its efficacy, treated cases' relative infectivity, and its curve of protection."""

    efficacy: Tensor
    c_T_ratio: Tensor
    prophylaxis_shape: Tensor
    prophylaxis_scale: Tensor

    def protecting(self, days: Floats) -> Tensor:
        """Return G = exp(-(u / scale)^shape), the share still protected u days after a dose."""
        return exp(-power(days / self.prophylaxis_scale, self.prophylaxis_shape))

    def prophylaxis_days(self, d_T: Tensor) -> Tensor:
        """Return d_P, the protection that outlasts state T: the integral of G (1 - exp(-u/d_T))."""
        width_days = 0.25
        days = np.arange(width_days / 2, LONGEST_PROTECTION_DAYS, width_days)
        return width_days * (self.protecting(days) * (1 - exp(-days / d_T))).sum()


def treatment(
    parameter: Lookup,
    treated: Tensor,
    changes: Sequence[Round[Drug | None]],
    grid: Grid,
    steps: int,
) -> dict[str, Tensor]:
    """Return the share of cases treated effectively in each step, with its d_P and c_T_ratio.

    Changes of one day are drugs in use together, until the next. With no drug named, coverage is
    the share treated effectively, and the other two are the model's own. Over the drugs k in use::

        treated = sum_k coverage_k efficacy_k
        d_P     = sum_k coverage_k efficacy_k d_P_k / treated        and likewise c_T_ratio
    """
    starts_days = np.arange(steps, dtype=np.float64) * grid.step_days
    usual = pt.stack([1.0, parameter("d_P"), parameter("c_T_ratio")])
    totals, afters = [treated * usual], [np.ones(steps)]
    for day, together in groupby(changes, lambda change: change.day):
        totals.append(sum(c.coverage * _per_case(c.product, usual, parameter) for c in together))
        afters.append(elapsed(np.array(day), starts_days, grid.step_days)[0])
    in_force = -np.diff(afters, axis=0, append=0)
    series = (in_force[:, None] * pt.stack(totals)[:, :, None]).sum(axis=0)
    means = (series + _TINY * usual[:, None]) / (series[0] + _TINY)
    return {"treated": series[0], "d_P": means[1], "c_T_ratio": means[2]}


def _per_case(drug: Drug | None, usual: Tensor, parameter: Lookup) -> Tensor:
    if drug is None:
        return usual
    return drug.efficacy * pt.stack([1.0, drug.prophylaxis_days(parameter("d_T")), drug.c_T_ratio])


def chemoprevention(rounds: Sequence[Round[Drug]], grid: Grid, steps: int) -> dict[str, Tensor]:
    """Return the share of each age class that is unprotected, and how returns dilute their states.

    A round clears and protects a share coverage * efficacy of those who were of age on its day::

        unprotected = 1 - sum over rounds of (share whose latest round it is) G(days since)

    People come back uninfected, so at a step's end the unprotected's states are multiplied by
    `undiluted`. Each step looks only at the rounds that can still be protecting anyone.
    """
    if not rounds:
        return {}
    days = np.array([each.day for each in rounds])
    starts_days = np.arange(steps + 1, dtype=np.float64) * grid.step_days
    begun = np.searchsorted(days, starts_days + grid.step_days)
    spent = np.searchsorted(days, starts_days - LONGEST_PROTECTION_DAYS)
    drugs = Drug(*map(pt.stack, zip(*(each.product for each in rounds), strict=True)))
    cleared = NEARLY_ALL * pt.stack([each.coverage for each in rounds]) * drugs.efficacy
    limits_years = np.array([(each.from_years, each.to_years) for each in rounds])
    lower, upper = grid.edges_years[:-1], grid.edges_years[1:]
    times_days = (np.arange(_TIMES_A_STEP) + 0.5) / _TIMES_A_STEP * grid.step_days

    reached, protecting, waned = [], [], []
    for back in range(max(1, int((begun - spent).max())), 0, -1):
        n = np.maximum(begun - back, 0)
        after, since_days = elapsed(days[n], starts_days, grid.step_days)
        after = after * (begun - back >= spent)
        low, high = limits_years[n].T[:, :, None] + since_days[:, None] / DAYS_PER_YEAR
        of_age = (np.clip(high, lower, upper) - np.clip(low, lower, upper)) / (upper - lower)
        reached.append(cleared[n, None] * (after[:, None] * of_age))
        drug = Drug(*(number[n, None] for number in drugs))
        times = (starts_days - days[n])[:, None] + times_days
        now, before = (
            drug.protecting(np.maximum(each, 0)).sum(axis=1, keepdims=True) / _TIMES_A_STEP
            for each in (times, times - grid.step_days)
        )
        protecting.append(now)
        waned.append(before - now)
    holding = pt.stack(latest(reached))
    unprotected = 1 - (holding * pt.stack(protecting)).sum(axis=0)
    returned = (holding * pt.stack(waned)).sum(axis=0)
    return {"unprotected": unprotected[:-1], "undiluted": (1 - returned / unprotected)[1:]}
