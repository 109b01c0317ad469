"""Random-walk Metropolis-Hastings as a PyMC step method. It never evaluates a gradient.

PyMC's own `Metropolis` moves one number at a time, cannot aim at a given acceptance rate, and
evaluates the density twice a proposal.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numba
import numpy as np
import pymc as pm
from pymc.blocking import RaveledVars
from pymc.step_methods.arraystep import ArrayStepShared

from malariafit.arrays import Floats
from malariafit.inference.density import Density
from malariafit.inference.samplers.chains import Chain, Sampling
from malariafit.inference.samplers.in_thread import InThread, Iteration, columns
from malariafit.ops.kernel import kernel
from malariafit.programs.machine import Code, run

USUAL_TUNE = 1000
_FIRST_SCALE = 0.1
_SINGLE_ITERATIONS = 100  # block proposals wait this long for single ones to find the posterior
_SNAPSHOTS = 8  # points from each iteration that go into the covariance
_REFRESH_EVERY = 10
_USUAL_THIN = 2
_FEWEST_PROPOSALS = 50


@numba.njit(fastmath={"reassoc", "contract"})  # type: ignore[untyped-decorator]
def _inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _log_density(code: Code, memory: Floats, position: Floats, weights: int) -> float:
    """Run a density's program, whose memory already holds the rows' weights."""
    for i in range(len(position)):
        memory[i] = position[i]
    run(code, memory)
    return float(memory[len(position) + weights])


@kernel
def _walk(
    code: Code,
    memory: Floats,
    weights: int,
    start: Floats,
    jumps: Floats,
    one_at_a_time: bool,
    proposals: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    """Return points along a walk, the share accepted for each coordinate, and the last density."""
    size = len(start)
    position, log_density = start.copy(), _log_density(code, memory, start, weights)
    snapshots, accepted = np.empty((_SNAPSHOTS, size)), np.zeros(size)
    deviates = np.empty(size)
    for n in range(proposals):
        proposed = position.copy()
        moved = slice(n % size, n % size + 1) if one_at_a_time else slice(0, size)
        for i in range(moved.start, moved.stop):
            deviates[i] = rng.standard_normal()
            proposed[i] += _inner(jumps[i, moved.start : i + 1], deviates[moved.start : i + 1])
        proposed_log_density = _log_density(code, memory, proposed, weights)
        gain = proposed_log_density - log_density
        if np.log(rng.random()) < gain and np.isfinite(proposed_log_density):
            position, log_density = proposed, proposed_log_density
            accepted[moved] += 1
        snapshots[n * _SNAPSHOTS // proposals :] = position
    return snapshots, accepted / (proposals / size if one_at_a_time else proposals), log_density


class RandomWalk(ArrayStepShared):  # type: ignore[misc]
    """Gaussian proposals for all free variables, on the log or logit scale where bounded.

    Parameters
    ----------
    proposal
        "single" moves one number at a time, each with its own tuned scale, as the papers did.
        "block" starts like that, then moves all at once with the covariance of its warm-up.
    target_accept
        The acceptance rate that warm-up aims for.
    thin
        Each draw follows this many proposals for each free number: 2 by default, or more in a
        very small model.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     x = pm.Normal("x", 3, 0.1)
    ...     tree = pm.sample(200, tune=200, chains=1, step=mf.RandomWalk(), quiet=True)
    >>> round(float(tree.posterior["x"].mean()))
    3
    """

    name = "random_walk"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance_rate": (np.float64, []),
        "lp": (np.float64, []),
    }

    def __init__(
        self,
        *,
        proposal: str = "block",
        target_accept: float = 0.23,
        thin: int | None = None,
        model: pm.Model | None = None,
        rng: np.random.Generator | int | None = None,
        _density: Density | None = None,
        _single_iterations: int = _SINGLE_ITERATIONS,
    ) -> None:
        Sampling("metropolis", 1, 1, 1, 0, target_accept, proposal, thin)  # checks the settings
        model = pm.modelcontext(model)
        self._use(_density or Density(model, with_gradient=False))
        self._size = size = len(self._density.centre)
        self._is_block, self._target = proposal == "block", target_accept
        self._proposals = size * (thin or max(_USUAL_THIN, math.ceil(_FEWEST_PROPOSALS / size)))
        self._single_iterations = _single_iterations
        self.tune = True
        self.reset_tuning()
        super().__init__([model.rvs_to_values[rv] for rv in model.free_RVs], {}, rng=rng)

    def reset_tuning(self) -> None:
        self.jumps: Floats = _FIRST_SCALE * np.eye(self._size)
        self._history: list[Floats] = []
        self._shape, self._log_scale = self.jumps, 0.0

    def astep(self, q0: RaveledVars) -> tuple[RaveledVars, list[dict[str, float]]]:
        single = not (self._is_block and self._is_ready_for_blocks())
        if self._density.is_outdated():
            self._use(Density(self._density.model, with_gradient=False))
        snapshots, accepted, log_density = _walk(
            self._density.program.code,
            self._memory,
            len(self._density.row_weights),
            q0.data,
            self.jumps,
            single,
            self._proposals,
            self.rng,
        )
        if self.tune:
            self._history.append(snapshots)
            (self._tune_each if single else self._tune_block)(accepted)
        stats = {"acceptance_rate": float(accepted.mean()), "lp": log_density}
        return RaveledVars(snapshots[-1], q0.point_map_info), [stats]

    def _use(self, density: Density) -> None:
        self._density, self._memory = density, density.new_memory()

    def _is_ready_for_blocks(self) -> bool:
        if self.tune:
            return len(self._history) >= self._single_iterations
        # A short warm-up learns no covariance, and its scales are far too wide to use all at once.
        return bool(self.jumps[-1, :-1].any())

    def _tune_each(self, accepted: Floats) -> None:
        gain = min(1.0, 10 * len(self._history) ** -0.7)
        self.jumps = self._shape = self.jumps * np.exp(gain * (accepted - self._target))
        self._scales = np.diag(self.jumps)

    def _tune_block(self, accepted: Floats) -> None:
        iteration = len(self._history) - self._single_iterations
        if iteration % _REFRESH_EVERY == 1:
            # The first part of the history is the way in from a far-off start, so it is left out.
            recent = np.concatenate(self._history[len(self._history) // 3 :])
            # The scales of single moves keep every direction open, even those not yet explored.
            covariance = np.cov(recent.T) + 0.01 * np.diag(self._scales**2)
            self._shape = np.ascontiguousarray(np.linalg.cholesky(covariance))
        if iteration == 1:
            self._log_scale = np.log(2.38 / np.sqrt(self._size))  # best for a normal posterior
        else:
            self._log_scale += min(2.0, 20 * iteration**-0.7) * (accepted.mean() - self._target)
        self.jumps = self._shape * np.exp(self._log_scale)


class MetropolisRunner(InThread):
    """Drives a `RandomWalk` in a thread. A chain that goes on keeps its tuned proposal.

    Each iteration has its own random stream, so stopping and going on changes no draw.
    """

    def __init__(self, density: Density, sampling: Sampling, number: int, chain: Chain) -> None:
        assert sampling.tune is not None
        self._tune = sampling.tune
        self._step = RandomWalk(
            proposal=str(sampling.proposal),
            target_accept=sampling.target_accept,
            thin=sampling.thin,
            _single_iterations=min(_SINGLE_ITERATIONS, 1 + sampling.tune // 4),
            model=density.model,
            _density=density,
        )
        first = 0
        if chain.proposal is not None:
            self._step.jumps = np.ascontiguousarray(chain.proposal)
            first = sampling.tune + len(chain.draws)
        self._step.tune = chain.proposal is None
        self._todo = range(first, sampling.tune + sampling.draws)
        self.iterations = len(self._todo)
        self._sampling, self._number = sampling, number
        self._start = chain.position
        super().__init__(self._walk())

    def so_far(self) -> Chain:
        made = self._made[:]
        warm_up = max(self._tune - self._todo.start, 0)
        position = made[-1][0] if made else self._start
        if len(made) < warm_up:
            return Chain.starting_at(position)
        draws, stats = columns(made[warm_up:], len(position), RandomWalk.stats_dtypes_shapes)
        return Chain(position, draws, stats, self._step.jumps)

    def _walk(self) -> Iterator[Iteration]:
        point = RaveledVars(np.array(self._start), ())
        for iteration in self._todo:
            if iteration == self._tune:
                self._step.stop_tuning()
            self._step.rng = np.random.default_rng([self._sampling.seed, self._number, iteration])
            point, (stats,) = self._step.astep(point)
            yield point.data, stats
