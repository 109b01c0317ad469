"""One chain of Hamiltonian Monte Carlo whose paths are about a quarter of an orbit.

NUTS must go half way round to see a U-turn, and by then a draw's distance from the middle is as it
was. Where the coordinates are good, this needs about half its gradients to meet the same R-hat.
"""

import math
from collections.abc import Iterator

import numpy as np

from malariafit.arrays import Floats
from malariafit.inference.density import Density
from malariafit.inference.samplers import orbits
from malariafit.inference.samplers.chains import Chain
from malariafit.inference.samplers.in_thread import InThread, Iteration, columns
from malariafit.inference.samplers.stage import QUARTER, Stage

_STATS = ("diverging", "lp", "energy", "n_steps", "step_size", "acceptance_rate")
_LONGEST_STEP, _MOST_STEPS = 1.0, 127
_JITTER, _MOST_LONG = 0.18, 0.6
_RELUCTANCE = 6  # so only a move that was very unlikely is tried again


def path_radians(quarters: float, rng: np.random.Generator) -> float:
    """Return about one quarter of an orbit or three, so as to have about this root mean square.

    Two would leave most axes as far from the middle as they were. Some paths are always short, and
    all vary, so that no axis turns by whole orbits.
    """
    share_long = min((quarters**2 - 1) / 8, _MOST_LONG)
    long = 1.5 * math.pi * max(quarters / math.sqrt(1 + 8 * _MOST_LONG), 1)
    return (long if rng.random() < share_long else QUARTER) * rng.uniform(1 - _JITTER, 1 + _JITTER)


class HmcRunner(InThread):
    """Keeps the `kept` last of its iterations, of which those beyond `draws` are from warm-up."""

    def __init__(
        self, density: Density, stage: Stage, start: Floats, draws: int, seeds: list[int], kept: int
    ) -> None:
        self._stage, self._start, self._kept = stage, start, kept
        self.iterations = stage.tune + draws
        in_z, z = stage.preconditioner.of(density), stage.preconditioner.from_position(start)
        super().__init__(self._moves(in_z, z, np.random.default_rng(seeds)))

    def so_far(self) -> Chain:
        z, stats = columns(self._made[:], len(self._start), _STATS)
        return self._stage.chain(self._start, z, stats, self.iterations - self._kept)

    def _moves(
        self, density: orbits.LogDensity, z: Floats, rng: np.random.Generator
    ) -> Iterator[Iteration]:
        stage, here = self._stage, orbits.Point(z, *density(z))
        step, tried = stage.step, []
        for number in range(self.iterations):
            path = path_radians(stage.quarters, rng)
            steps = min(max(int(path / step + 0.5), 1), 2**stage.depth - 1, _MOST_STEPS)
            own_step = min(path / steps, 1.25 * step)
            made = orbits.move(density, here, own_step, steps, rng, _RELUCTANCE)
            here = made.path[-1] if made.path else here
            stats = made.diverged, here.log_density, made.energy, made.steps, step, made.acceptance
            yield here.z, dict(zip(_STATS, stats, strict=True))
            if number < stage.tune:
                miss = made.acceptance - stage.target_accept
                step = min(step * math.exp(miss / math.sqrt(number + 2)), _LONGEST_STEP)
                tried.append(math.log(step))
            if number == stage.tune - 1:
                step = math.exp(np.mean(tried[len(tried) // 3 :]))
