"""From seasons and a plan of interventions to the series that drive the solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.campaigns import Round, elapsed
from malariafit.biology.transmission.dynamics.drugs import Drug, chemoprevention, treatment
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.biology.transmission.dynamics.vector_control import Net, Spray, vector_control
from malariafit.constants import DAYS_PER_YEAR
from malariafit.specification.options import Lookup

type Changes = Sequence[tuple[float, Tensor]]  # a day, and the factor from then on


@dataclass(frozen=True)
class Plan:
    """What is done, each kind in order of time. Any number but a day or an age may be a tensor.

    Attributes
    ----------
    mosquitoes
        Factors on breeding capacity.
    bites
        Factors on the starting EIR. From the first, the EIR no longer follows the mosquitoes.
    """

    nets: Sequence[Round[Net]] = ()
    sprays: Sequence[Round[Spray]] = ()
    treatment: Sequence[Round[Drug | None]] = ()
    doses: Sequence[Round[Drug]] = ()
    mosquitoes: Changes = ()
    bites: Changes = ()


def conditions(
    parameter: Lookup,
    grid: Grid,
    species: Sequence[str],
    plan: Plan,
    treated: Tensor,
    capacity: Tensor,
    *,
    doomed_bites: bool = True,
    merged: bool = False,
) -> dict[str, Tensor]:
    """Return each series, with time as its first axis.

    Parameters
    ----------
    treated
        The share of cases treated effectively, until the plan changes it.
    capacity
        Breeding capacity in each substep, over its usual mean. It sets the length of the run.
    doomed_bites, merged
        As for `vector_control`.
    """
    capacity = pt.as_tensor_variable(capacity)
    steps = capacity.type.shape[0] // SUBSTEPS
    breeding, changed = _in_force(plan.mosquitoes, steps * SUBSTEPS, grid.step_days / SUBSTEPS)
    bites, held = _in_force(plan.bites, steps, grid.step_days)
    return {
        "capacity": (capacity * (1 - changed + breeding)).reshape((steps, SUBSTEPS)),
        "held": pt.as_tensor_variable(held),
        "held_bites": bites,
        **vector_control(
            parameter,
            species,
            plan.nets,
            plan.sprays,
            grid,
            steps,
            doomed_bites=doomed_bites,
            merged=merged,
        ),
        **treatment(parameter, treated, plan.treatment, grid, steps),
        **chemoprevention(plan.doses, grid, steps),
    }


def _in_force(changes: Changes, count: int, length_days: float) -> tuple[Tensor, Floats]:
    """Return each interval's mean factor, with 0 before the first, and its share after that."""
    if not changes:
        return pt.as_tensor_variable(np.zeros(count)), np.zeros(count)
    days = np.array([day for day, _ in changes])
    starts_days = np.arange(count, dtype=np.float64) * length_days
    after, _ = elapsed(days[:, None], starts_days, length_days)
    factors = pt.stack([factor for _, factor in changes]).astype("float64")
    return (-np.diff(after, axis=0, append=0) * factors[:, None]).sum(axis=0), after[0]


def rainfall_by_harmonics(coefficients: Tensor, day_of_year: Floats) -> Tensor:
    """Return R(t) for an array or a tensor of (g_0, g_1 .. g_n, h_1 .. h_n).

    White et al. 2011::

        R(t) = g_0 + sum over i of g_i cos(2 pi i t / 365) + h_i sin(2 pi i t / 365)
    """
    (count,) = pt.as_tensor_variable(coefficients).type.shape
    harmonic = np.arange(1, count // 2 + 1)[:, None]
    angle = 2 * np.pi * harmonic * day_of_year / DAYS_PER_YEAR
    waves = np.vstack([np.ones(len(day_of_year)), np.cos(angle), np.sin(angle)])
    return (coefficients[:, None] * waves).sum(axis=0)


def breeding_capacity(rainfall: Tensor, usual_year: Tensor, floor: Tensor) -> Tensor:
    """Return K / K_0 = max(R, floor) / (its mean over a usual year)."""
    usual = pt.maximum(usual_year, floor)
    return pt.maximum(rainfall, floor) / (usual.sum() / usual.type.shape[0])
