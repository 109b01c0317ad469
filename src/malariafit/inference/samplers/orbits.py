"""One move of Hamiltonian Monte Carlo, in coordinates where a posterior is nearly standard normal.

Each step turns (z, momentum) as a standard normal would, and kicks for the difference. So steps
and paths are angles, in radians, and a quarter of an orbit gives a nearly independent draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats

type LogDensity = Callable[[Floats], tuple[float, Floats]]

_SHORTER = 3
_MOST_ERROR = 200  # in the energy


class Point(NamedTuple):
    z: Floats
    log_density: float
    gradient: Floats


class Move(NamedTuple):
    """`path` has the points passed, and is empty if the move was refused.

    `acceptance` is the probability of accepting its first try. It `diverged` if the energy ran
    away even in shorter steps.
    """

    path: list[Point]
    acceptance: float
    energy: float
    steps: int
    diverged: bool


class _Path(NamedTuple):
    """The energy at its end is infinite if it ran away."""

    points: list[Point]
    momentum: Floats
    first_energy: float
    last_energy: float

    @property
    def acceptance(self) -> float:
        return float(np.exp(min(self.first_energy - self.last_energy, 0)))


def move(
    density: LogDensity,
    start: Point,
    step: float,
    steps: int,
    rng: np.random.Generator,
    reluctance: int,
) -> Move:
    """Return a move that leaves the posterior unchanged.

    A chain would stick where the posterior is narrow. So a move that had the probability a, and was
    refused, is tried again in shorter steps with the probability (1 - a)^reluctance (Modi, Barnett
    and Carpenter 2024). With a' for a first try back from its end, and H the energy, that is
    accepted with the probability::

        min(1, exp(H_start - H_end) ((1 - a') / (1 - a))^(1 + reluctance))
    """
    momentum = rng.normal(size=len(start.z))
    path = first = _path(density, start, momentum, step, steps)
    taken = len(first.points)
    is_accepted = rng.random() < first.acceptance
    if not is_accepted and rng.random() < (1 - first.acceptance) ** reluctance:
        path = _path(density, start, momentum, step / _SHORTER, steps * _SHORTER)
        taken += len(path.points)
        if np.isfinite(path.last_energy):
            back = _path(density, path.points[-1], -path.momentum, step, steps)
            taken += len(back.points)
            refusals = (1 - back.acceptance) / (1 - first.acceptance)
            fall = min(path.first_energy - path.last_energy, _MOST_ERROR)
            is_accepted = rng.random() < np.exp(fall) * refusals ** (1 + reluctance)
    if is_accepted:
        return Move(path.points, first.acceptance, path.last_energy, taken, False)
    return Move([], first.acceptance, path.first_energy, taken, np.isinf(path.last_energy))


def _path(density: LogDensity, at: Point, momentum: Floats, step: float, steps: int) -> _Path:
    points, turn = [], np.exp(-1j * step)
    energy = first_energy = float(momentum @ momentum) / 2 - at.log_density
    for _ in range(steps):
        turned = (at.z + 1j * (momentum + step / 2 * (at.gradient + at.z))) * turn
        z = turned.real.copy()
        points.append(at := Point(z, *density(z)))
        with np.errstate(all="ignore"):
            momentum = turned.imag + step / 2 * (at.gradient + z)
            energy = float(momentum @ momentum) / 2 - at.log_density
        if not energy < first_energy + _MOST_ERROR:
            return _Path(points, momentum, first_energy, np.inf)
    return _Path(points, momentum, first_energy, energy)
