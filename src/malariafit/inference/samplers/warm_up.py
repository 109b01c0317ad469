"""The warm-up of NUTS: from the mode and its curvature, to coordinates learnt from all chains.

1. Each chain climbs from its own start, and is then thrown off the mode that it found.
2. They run in the coordinates of Laplace's approximation.
3. They run in coordinates learnt from those draws, and the coordinates are learnt again.

A chain that is stuck after any of these starts again beside the others.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from malariafit.arrays import Floats
from malariafit.inference.density import Density
from malariafit.inference.diagnostics import stuck_chains
from malariafit.inference.samplers.chains import Chain, Runner, Sampling
from malariafit.inference.samplers.nuts import NutsRunner, Stage
from malariafit.inference.samplers.preconditioner import Preconditioner
from malariafit.parallel import HERE

_CLIMB_STEPS = 100  # it need not reach the top, as NUTS goes on from there
_MOST_DENSE_AXES = 800  # beyond this, a matrix costs more than it saves
_LEAST_DRAWS_AN_AXIS = 1.2
_MOST_LEARNT_FROM = 2000
_STAGE_SHARES = (0.3, 0.45)  # of the warm-up; the rest tunes the last stage's step
_STAGE_DEPTHS = (4, 5)  # gradients teach as much from short moves as from long ones
_BURNT_SHARE = 0.2
_ROUGH_ACCEPT = 0.8
_LONGEST_LAST_TUNE = 150
_IMPOSSIBLE = 1e100


def usual_tune(axes: int, chains: int) -> int:
    """Return a length of warm-up that gives enough draws to learn from."""
    needed = 1.5 * axes / (chains * _STAGE_SHARES[0] * (1 - _BURNT_SHARE))
    return int(np.clip(math.ceil(needed / 50) * 50, 250, 1000))


class WarmUp:
    """`run` takes runners to their end, and `say` tells the user."""

    def __init__(
        self,
        density: Density,
        sampling: Sampling,
        run: Callable[[Sequence[Runner]], list[Chain]],
        say: Callable[[str], None],
    ) -> None:
        self._density, self._sampling, self._run, self._say = density, sampling, run, say
        self._rng = np.random.default_rng([sampling.seed, 1])

    def last_stage(self, chains: Sequence[Chain]) -> tuple[Stage, list[Floats]]:
        """Return the stage that makes the draws, and where each chain begins it."""
        tune, target_accept = self._sampling.tune, self._sampling.target_accept
        assert tune is not None
        starts = [chain.position for chain in chains]
        lengths = [round(share * tune) for share in _STAGE_SHARES]
        left = tune - sum(lengths)
        if learnt := self._learnt(chains):
            return Stage(learnt, True, min(left, _LONGEST_LAST_TUNE), target_accept), starts
        preconditioner, starts = self._from_modes(starts)
        is_learnt = False
        for number, (length, depth) in enumerate(zip(lengths, _STAGE_DEPTHS, strict=True)):
            if length < 10 or (number and not is_learnt):
                break
            stage = Stage(preconditioner, True, length - 1, _ROUGH_ACCEPT, depth)
            kept = round((1 - _BURNT_SHARE) * length)
            seeds = ([self._sampling.seed, chain, 0, number] for chain in range(len(starts)))
            runners = [
                NutsRunner(self._density, stage, start, 1, seed, kept)
                for start, seed in zip(starts, seeds, strict=True)
            ]
            starts, moving = self._unstuck(self._run(runners))
            tune -= length
            if learnt := self._learnt(moving):
                preconditioner, is_learnt = learnt, True
        return Stage(preconditioner, is_learnt, tune, target_accept), starts

    def _from_modes(self, starts: Sequence[Floats]) -> tuple[Preconditioner, list[Floats]]:
        preconditioner, modes = Preconditioner.linear(np.zeros_like(starts[0])), list(starts)
        preconditioner.of(self._density)  # compiles it in this thread, where Ctrl-C reaches it
        is_dense = len(starts[0]) <= _MOST_DENSE_AXES
        # The first climb is slow along ridges. The curvature where it ends makes the second quick.
        for _ in range(2):
            modes = list(
                HERE.map([partial(_climb, self._density, preconditioner, m) for m in modes])
            )
            log_densities = np.array([self._density(mode)[0] for mode in modes])
            highest = modes[int(np.argmax(log_densities))]
            if is_dense:
                preconditioner = Preconditioner.at_mode(self._density, highest)
        for number in stuck_chains(log_densities[:, None], len(highest)):
            self._say(f"Chain {number + 1} found a far poorer mode, and starts again at the best.")
            modes[number] = highest
        if is_dense:
            modes = [self._thrown_off(mode, preconditioner.stretch) for mode in modes]
        return preconditioner, modes

    def _thrown_off(self, mode: Floats, stretch: Floats) -> Floats:
        """Return a draw of Laplace's approximation, drawn in where that is far too wide."""
        jump, floor = stretch @ self._rng.normal(size=len(mode)), self._density(mode)[0]
        for share in 0.7 ** np.arange(20):
            log_density, gradient = self._density(mode + share * jump)
            if log_density > floor - 2 * len(mode) - 10 and np.isfinite(gradient).all():
                return np.asarray(mode + share * jump)
        return mode

    def _unstuck(self, chains: Sequence[Chain]) -> tuple[list[Floats], list[Chain]]:
        """Return where each chain goes on from, and the chains that were not stuck."""
        starts = [chain.position for chain in chains]
        late = np.array([chain.stats["lp"][len(chain.draws) // 2 :] for chain in chains])
        stuck = stuck_chains(late, len(starts[0]))
        moving = [chain for number, chain in enumerate(chains) if number not in stuck]
        for number in stuck:
            self._say(f"Chain {number + 1} was stuck in warm-up, and starts again.")
            starts[number] = self._rng.choice(np.concatenate([chain.draws for chain in moving]))
        return starts, moving

    def _learnt(self, chains: Sequence[Chain]) -> Preconditioner | None:
        draws = np.concatenate([chain.draws for chain in chains])
        axes = draws.shape[1]
        if axes > _MOST_DENSE_AXES or len(draws) < max(_LEAST_DRAWS_AN_AXIS * axes, 40):
            return None
        draws = draws[:: math.ceil(len(draws) / _MOST_LEARNT_FROM)]
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            return Preconditioner.learnt_from(draws, self._density.gradients(draws))
        return None  # the draws hardly moved along some axis


def _climb(density: Density, preconditioner: Preconditioner, start: Floats) -> Floats:
    in_z = preconditioner.of(density)

    def depth(z: Floats) -> tuple[float, Floats]:
        log_density, gradient = in_z(z)
        return (-log_density, -gradient) if np.isfinite(log_density) else (_IMPOSSIBLE, 0 * z)

    limits: Any = {"maxfun": _CLIMB_STEPS, "maxcor": 20, "ftol": 1e-6}
    z = preconditioner.from_position(start)
    found = optimize.minimize(depth, z, jac=True, method="L-BFGS-B", options=limits)
    return np.asarray(preconditioner.to_position(found.x[None])[0][0])
