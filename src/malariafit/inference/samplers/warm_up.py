"""The warm-up of NUTS and HMC: from a mode and its curvature, to coordinates that draws teach.

1. Each chain climbs from its own start, and is then thrown off the mode that it found.
2. They run in the coordinates of Laplace's approximation.
3. They run in coordinates learnt from those draws, and the coordinates are learnt again.

A chain that is stuck after any of these starts again beside the others.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import optimize

from malariafit.arrays import Floats
from malariafit.inference.density import Density
from malariafit.inference.diagnostics import stuck_chains
from malariafit.inference.samplers.chains import Chain, Runner, Sampling
from malariafit.inference.samplers.conditional import Conditional
from malariafit.inference.samplers.hmc import HmcRunner
from malariafit.inference.samplers.nuts import NutsRunner
from malariafit.inference.samplers.preconditioner import Preconditioner
from malariafit.inference.samplers.stage import Stage
from malariafit.parallel import HERE

RUNNERS: dict[str, Callable[..., Runner]] = {"nuts": NutsRunner, "hmc": HmcRunner}
_CLIMB_STEPS = 100  # it need not reach the top, as the chains go on from there
_MOST_DENSE_AXES = 800  # beyond this, a matrix costs more than it saves
_LEAST_DRAWS_AN_AXIS = 1.2
_DRAWS_A_PROBE = 1.9, 2.7  # in the first stage, and to learn conditional coordinates from
_FEWEST_DRAWS, _MOST_LEARNT_FROM = 40, 2000
_STAGE_SHARES = (0.3, 0.45)  # of the warm-up; the rest tunes the last stage's step
_STAGE_DEPTHS = (4, 5)  # gradients teach as much from short moves as from long ones
_BURNT_SHARE = 0.2
_ROUGH_ACCEPT = 0.8
_LONGEST_LAST_TUNE = 150
_IMPOSSIBLE = 1e100


def usual_tune(density: Density, chains: int) -> int:
    """Return a length of warm-up that gives enough draws to learn from."""
    draws, least = 1.5 * len(density.axes), 250
    if density.structure:
        draws, least = _DRAWS_A_PROBE[0] * Conditional.probes(density), 150
    needed = draws / (chains * _STAGE_SHARES[0] * (1 - _BURNT_SHARE))
    return int(np.clip(math.ceil(needed / 50) * 50, least, 1000))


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
        self._rng, self._probing = (np.random.default_rng([sampling.seed, n]) for n in (1, 2))

    def last_stage(self, chains: Sequence[Chain]) -> tuple[Stage, list[Floats]]:
        """Return the stage that makes the draws, and where each chain begins it."""
        tune, target_accept = self._sampling.tune, self._sampling.target_accept
        assert tune is not None
        starts = [chain.position for chain in chains]
        lengths = [round(share * tune) for share in _STAGE_SHARES]
        left = tune - sum(lengths)
        at_modes = cache(partial(self._from_modes, starts))
        conditional = at_modes()[0].conditional if self._density.structure else None
        if learnt := self._learnt(chains, conditional):
            stage = Stage(learnt, True, min(left, _LONGEST_LAST_TUNE), target_accept)
            return stage.after(chains), starts
        preconditioner, starts = at_modes()
        is_learnt, moving = False, list[Chain]()
        for number, (length, depth) in enumerate(zip(lengths, _STAGE_DEPTHS, strict=True)):
            if length < 10 or (number and not is_learnt):
                break
            stage = Stage(preconditioner, True, length - 1, _ROUGH_ACCEPT, depth).after(moving)
            kept = round((1 - _BURNT_SHARE) * length)
            seeds = ([self._sampling.seed, chain, 0, number] for chain in range(len(starts)))
            runners = [
                RUNNERS[self._sampling.sampler](self._density, stage, start, 1, seed, kept)
                for start, seed in zip(starts, seeds, strict=True)
            ]
            earlier = moving if self._density.structure else []  # where draws are dear
            starts, moving = self._unstuck(self._run(runners))
            tune -= length
            if learnt := self._learnt(earlier + moving, preconditioner.conditional):
                preconditioner, is_learnt = learnt, True
        is_diagonal = is_learnt or preconditioner.conditional is not None
        return Stage(preconditioner, is_diagonal, tune, target_accept).after(moving), starts

    def _from_modes(self, starts: Sequence[Floats]) -> tuple[Preconditioner, list[Floats]]:
        preconditioner, modes = Preconditioner.linear(np.zeros_like(starts[0])), list(starts)
        density, conditional = self._density, None
        preconditioner.of(density)  # compiles it in this thread, where Ctrl-C reaches it
        is_dense = len(starts[0]) <= _MOST_DENSE_AXES
        # The first climb is slow along ridges. The curvature where it ends makes the next quick.
        for _ in range(3 if density.structure else 2):
            modes = list(HERE.map([partial(_climb, density, preconditioner, m) for m in modes]))
            in_z = preconditioner.of(density)
            log_densities = np.array([in_z(preconditioner.from_position(m))[0] for m in modes])
            highest = modes[int(np.argmax(log_densities))]
            if density.structure:
                conditional = Conditional.near(density, highest, conditional)
                preconditioner = replace(preconditioner, conditional=conditional)
            elif is_dense:
                preconditioner = Preconditioner.at_mode(density, highest)
        if conditional:
            conditional = conditional.with_plateaus(density.strengths)
            conditional = conditional.with_ridge(density, self._probing)
            preconditioner = replace(preconditioner, conditional=conditional)
        for number in stuck_chains(log_densities[:, None], len(highest)):
            self._say(f"Chain {number + 1} found a far poorer mode, and starts again at the best.")
            modes[number] = highest
        if is_dense or conditional:
            modes = [self._thrown_off(mode, preconditioner) for mode in modes]
        return preconditioner, modes

    def _thrown_off(self, mode: Floats, preconditioner: Preconditioner) -> Floats:
        """Return a draw of Laplace's approximation, drawn in where that is far too wide."""
        in_z, z = preconditioner.of(self._density), preconditioner.from_position(mode)
        jump, floor = self._rng.normal(size=len(mode)), in_z(z)[0]
        for share in 0.7 ** np.arange(20):
            if in_z(z + share * jump)[0] > floor - 2 * len(mode) - 10:
                return np.asarray(preconditioner.to_position((z + share * jump)[None])[0][0])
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

    def _learnt(
        self, chains: Sequence[Chain], conditional: Conditional | None
    ) -> Preconditioner | None:
        """Return as much as these draws can teach. Too few leave `conditional` as it is."""
        draws = np.concatenate([chain.draws for chain in chains])
        draws = draws[:: math.ceil(len(draws) / _MOST_LEARNT_FROM) or 1]
        density, (count, axes) = self._density, draws.shape
        is_dense = axes <= _MOST_DENSE_AXES and count >= max(
            _LEAST_DRAWS_AN_AXIS * axes, _FEWEST_DRAWS
        )
        if not (count >= _FEWEST_DRAWS / 2 if conditional else is_dense):
            return None
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            gradients = density.gradients(draws)
            if conditional and count >= _DRAWS_A_PROBE[1] * Conditional.probes(density):
                conditional = conditional.learnt_from(density, draws, gradients)
                conditional = conditional.with_plateaus(density.strengths)
            if conditional:
                draws = conditional.from_positions(draws)
                pairs = zip(draws, gradients, strict=True)
                gradients = np.array([conditional.to_position(w)[2](each) for w, each in pairs])
            learn = Preconditioner.learnt_from if is_dense else Preconditioner.by_axis
            if np.isfinite((learnt := learn(draws, gradients)).bends).all():
                return replace(learnt, conditional=conditional)
        return None  # the draws hardly moved along some axis


def _climb(density: Density, preconditioner: Preconditioner, start: Floats) -> Floats:
    z = climbed(preconditioner.of(density), preconditioner.from_position(start))
    return np.asarray(preconditioner.to_position(z[None])[0][0])


def climbed(
    density: Callable[[Floats], tuple[float, Floats]], start: Floats, steps: int = _CLIMB_STEPS
) -> Floats:
    """Return where about so many steps lead, up a log density with its gradient."""

    def depth(z: Floats) -> tuple[float, Floats]:
        log_density, gradient = density(z)
        return (-log_density, -gradient) if np.isfinite(log_density) else (_IMPOSSIBLE, 0 * z)

    limits: Any = {"maxfun": steps, "maxcor": 20, "ftol": 1e-6}
    return np.asarray(
        optimize.minimize(depth, start, jac=True, method="L-BFGS-B", options=limits).x
    )
