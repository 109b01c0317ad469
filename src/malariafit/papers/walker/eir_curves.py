"""Infection at the first visit as a curve in each site's EIR, when nothing else can change it.

That is the 2020 paper's case. The model is then solved once, on a grid, and not at every step of
the sampler.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.pregnancy.fertility import Fertility
from malariafit.biology.pregnancy.lives import Cohorts
from malariafit.ops.elementary import exp, log
from malariafit.ops.spline import interpolate
from malariafit.papers.walker.outcomes import Infected, Pregnancies, women_at
from malariafit.programs.interpreter import interpret
from malariafit.specification.options import Lookup
from malariafit.specification.settings import Settings

EIR_RANGE = (1e-8, 1e8)
_LOG_STEP = 0.2  # within 1e-4 of the direct solution


def tabulated(
    model: Settings,
    parameter: Lookup,
    eir: Tensor,
    fertility: Sequence[Fertility],
    cohorts: Cohorts,
    day: Floats,
) -> Infected:
    """Return what `Pregnancies.infected` does, for sites with these EIRs and schedules."""
    grid = np.arange(math.log(EIR_RANGE[0]), math.log(EIR_RANGE[1]) + _LOG_STEP, _LOG_STEP)
    women = women_at(model, parameter, pt.as_tensor_variable(np.exp(grid)))
    table = np.zeros((len(grid), len(day), 2 + cohorts.weights(fertility).shape[1]))
    for schedule in dict.fromkeys(fertility):
        rows = np.flatnonzero([fertility[site] is schedule for site in cohorts.site])
        if not rows.size:
            continue
        asked = np.column_stack([cohorts.first, cohorts.last, day])[rows]
        distinct, which = np.unique(asked, axis=0, return_inverse=True)
        first, last, days = np.tile(distinct, (len(grid), 1)).T
        on_grid = Cohorts(np.arange(len(grid)).repeat(len(distinct)), first, last)
        solved = Pregnancies(model, parameter, women, [schedule] * len(grid), on_grid)
        prevalence, adults, history = interpret([], list(solved.infected(days)))()
        columns = np.column_stack([np.log(prevalence), np.log(adults), history])
        table[:, rows, : columns.shape[1]] = columns.reshape(len(grid), len(distinct), -1)[:, which]
    found = interpolate(grid, table, log(eir)[cohorts.site])
    return Infected(exp(found[:, 0]), exp(found[:, 1]), found[:, 2:])
