"""One run of a sampler that follows the gradient, in the coordinates of a preconditioner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from malariafit.arrays import Floats
from malariafit.inference.samplers.chains import Chain
from malariafit.inference.samplers.preconditioner import Preconditioner

#: A little over a quarter of an orbit, in radians, as some axes are wider than they seem.
QUARTER = 1.7
_MOST_QUARTERS = 4
# Long steps show a nearly normal posterior, in which an axis that seems very slow is so by chance.
_MOST_QUARTERS_TIMES_STEP = 0.85
_SLOWEST_TURN, _TINY = 0.9, 1e-12


@dataclass(frozen=True)
class Stage:
    """It first adapts its step for `tune` iterations. A draw takes up to 2^depth steps.

    HMC adapts from `step`, and its paths' root mean square is `quarters` of an orbit. NUTS finds
    both for itself, and adapts a mass matrix, with a low-rank part unless `is_diagonal`.
    """

    preconditioner: Preconditioner
    is_diagonal: bool
    tune: int
    target_accept: float
    depth: int = 10
    step: float = 0.3
    quarters: float = 1.0

    def after(self, chains: Sequence[Chain]) -> Self:
        """Return it with these chains' step, and with paths that suit their slowest axis.

        Paths of the root mean square T turned an axis x through the angle a::

            1 - cos a = mean of (x_k - x_k-1)^2 / (2 var x)        new T = 0.9 T / a
        """
        if not (chains := [chain for chain in chains if len(chain.draws) > 1]):
            return self
        steps, sizes, accepted = (
            np.hstack([chain.stats[name] for chain in chains])
            for name in ("n_steps", "step_size", "acceptance_rate")
        )
        paths = (steps * sizes)[accepted >= np.quantile(accepted, 0.25)]  # with no second tries
        jumps = np.vstack([np.diff(chain.draws, axis=0) for chain in chains])
        variance = np.vstack([chain.draws for chain in chains]).var(axis=0) + _TINY
        angle = np.arccos(1 - np.clip(np.min(np.mean(jumps**2, 0) / variance) / 2, _TINY, 2))
        path = _SLOWEST_TURN * np.sqrt(np.mean(paths**2)) / angle
        step = float(np.median(sizes))
        quarters = min(float(path) / QUARTER, _MOST_QUARTERS, _MOST_QUARTERS_TIMES_STEP / step)
        return replace(self, step=step, quarters=max(quarters, 1))

    def chain(self, start: Floats, z: Floats, stats: dict[str, Floats], skipped: int) -> Chain:
        """Return a chain in the density's own coordinates, without its first iterations."""
        if not len(z):
            return Chain.starting_at(start)
        positions, log_jacobian = self.preconditioner.to_position(z)
        stats = stats | {"lp": stats["lp"] - log_jacobian}
        kept = {name: values[skipped:] for name, values in stats.items()}
        return Chain(positions[-1], positions[skipped:], kept)
