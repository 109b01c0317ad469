"""Running chains side by side, with checkpoints, until they are done or the user stops them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from malariafit.inference.density import Density
from malariafit.inference.diagnostics import MOST_DIVERGENT_SHARE
from malariafit.inference.samplers.chains import Chain, Runner, Sampling
from malariafit.inference.samplers.metropolis import USUAL_TUNE, MetropolisRunner
from malariafit.inference.samplers.warm_up import RUNNERS, WarmUp, usual_tune
from malariafit.interrupts import interrupts_held
from malariafit.parallel import HERE
from malariafit.progress import Progress

CHECKPOINT_SECONDS = 20.0
_POLL_SECONDS = 0.02
_GROWTH_BETWEEN_CHECKS = 1.2
_SMALLER_STEPS = (0.9, 0.95, 0.99)  # as acceptance rates


class Sampled(NamedTuple):
    """Chains, and the settings as they turned out: those that give the same run."""

    chains: list[Chain]
    sampling: Sampling


def dispersed_chains(density: Density, sampling: Sampling) -> list[Chain]:
    """Return chains that have not begun, each at its own random start."""
    streams = np.random.default_rng(sampling.seed).spawn(sampling.chains)
    density(density.centre)  # compiles the kernels in this thread, where Ctrl-C reaches it
    starts = HERE.map(partial(density.dispersed_start, stream) for stream in streams)
    return [Chain.starting_at(start) for start in starts]


def run_chains(
    density: Density,
    sampling: Sampling,
    chains: Sequence[Chain],
    progress: Progress,
    *,
    title: str = "Sampling",
    checkpoint: Callable[[Sampled], None] | None = None,
    have_converged: Callable[[Sequence[Chain]], bool] = lambda _: True,
) -> Sampled:
    """Bring each chain up to `sampling.draws` draws. After Ctrl-C, return them as they are.

    With `sampling.most_draws`, they go on until they `have_converged`. That is asked at fixed
    numbers of draws, so a seed gives the same result however fast each chain runs.
    """
    if sampling.tune is None:
        tune = usual_tune(density, sampling.chains) if sampling.needs_gradient else USUAL_TUNE
        sampling = replace(sampling, tune=tune)
    driver = _Driver(density, sampling, list(chains), progress, title, checkpoint)
    try:
        with threadpool_limits(1):  # the matrices are small, and the chains need the cores
            driver.run(have_converged)
    except KeyboardInterrupt:
        progress.say("Stopped.")
    return Sampled(driver.chains, driver.sampling)


class _Driver:
    """All chains run at once, even on fewer cores, so that they are about level when stopped."""

    def __init__(
        self,
        density: Density,
        sampling: Sampling,
        chains: list[Chain],
        progress: Progress,
        title: str,
        checkpoint: Callable[[Sampled], None] | None,
    ) -> None:
        self.sampling, self.chains = sampling, chains
        self._density, self._progress, self._title = density, progress, title
        self._checkpoint, self._saved_at = checkpoint, time.monotonic()

    def run(self, have_converged: Callable[[Sequence[Chain]], bool]) -> None:
        learnt_from = self.chains
        while (diverged := self._sample(learnt_from, have_converged)) is not None:
            target_accept = min(
                each for each in _SMALLER_STEPS if each > self.sampling.target_accept
            )
            self._progress.say(
                f"Too many draws diverged. Starting again with target_accept {target_accept}."
            )
            self.sampling = replace(self.sampling, target_accept=target_accept)
            learnt_from, self.chains = diverged, [Chain.starting_at(c.position) for c in diverged]

    def _sample(
        self, learnt_from: Sequence[Chain], have_converged: Callable[[Sequence[Chain]], bool]
    ) -> list[Chain] | None:
        """Sample to the end, or else return the draws that show the steps to be too long."""
        earlier, sampling = self.chains, self.sampling
        most_draws = sampling.most_draws or sampling.draws
        runners = self._start(learnt_from, most_draws)

        def joined() -> list[Chain]:
            return [
                chain.followed_by(runners[n].so_far()) if n in runners else chain
                for n, chain in enumerate(earlier)
            ]

        draws, title = sampling.draws, self._title
        with self._stopping(list(runners.values()), joined):
            while True:
                aims = {each: each.iterations - (most_draws - draws) for each in runners.values()}
                self._wait(aims, title, joined)
                level = [chain.first(draws) for chain in joined()]
                if sampling.most_draws is None:
                    break
                if self._needs_smaller_steps(level):
                    return level
                if draws == most_draws or have_converged(level):
                    break
                draws = min(50 * math.ceil(draws * _GROWTH_BETWEEN_CHECKS / 50), most_draws)
                title = f"Not converged yet; going on to {draws} draws a chain"
        self.chains, self.sampling = level, replace(sampling, draws=draws, most_draws=None)
        return None

    def _start(self, learnt_from: Sequence[Chain], most_draws: int) -> dict[int, Runner]:
        density, sampling = self._density, self.sampling
        short = {n: chain for n, chain in enumerate(self.chains) if len(chain.draws) < most_draws}
        if sampling.sampler == "metropolis" or not short:
            whole = replace(sampling, draws=most_draws)
            return {n: MetropolisRunner(density, whole, n, chain) for n, chain in short.items()}
        warm_up = WarmUp(density, sampling, self._warm_up, self._progress.say)
        stage, starts = warm_up.last_stage(learnt_from)
        runners: dict[int, Runner] = {}
        for n, chain in short.items():
            draws, seeds = most_draws - len(chain.draws), [sampling.seed, n, 1 + len(chain.draws)]
            runners[n] = RUNNERS[sampling.sampler](density, stage, starts[n], draws, seeds, draws)
        return runners

    def _warm_up(self, runners: Sequence[Runner]) -> list[Chain]:
        earlier = self.chains

        def moved() -> list[Chain]:
            pairs = zip(earlier, runners, strict=True)
            return [replace(chain, position=each.so_far().position) for chain, each in pairs]

        with self._stopping(runners, moved):
            aims = {runner: runner.iterations for runner in runners}
            self._wait(aims, f"{self._title}: warming up", moved)
        return [runner.so_far() for runner in runners]

    def _wait(self, aims: dict[Runner, int], title: str, latest: Callable[[], list[Chain]]) -> None:
        """Let each runner reach its number of iterations, and hold it there."""

        def has_arrived(runner: Runner) -> bool:
            # The iteration that it is counting may not be on record yet.
            is_past = aims[runner] < runner.done()
            runner.hold(is_past)
            return runner.is_finished() or is_past

        total = sum(aims.values())
        with self._progress.task(title, total) as update, interrupts_held() as raise_if_pressed:
            while not all([*map(has_arrived, aims)]):
                time.sleep(_POLL_SECONDS)
                raise_if_pressed()
                update(sum(min(runner.done(), aim) for runner, aim in aims.items()))
                if self._checkpoint and time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
                    self._checkpoint(Sampled(latest(), self.sampling))
                    self._saved_at = time.monotonic()

    @contextmanager
    def _stopping(
        self, runners: Sequence[Runner], latest: Callable[[], list[Chain]]
    ) -> Iterator[None]:
        """Stop the runners however the block ends, and after Ctrl-C keep what they have made."""
        try:
            yield
        except KeyboardInterrupt:
            self.chains = latest()
            raise
        except Exception:
            if self._checkpoint:
                with suppress(Exception):  # the first error is the one to report
                    self._checkpoint(Sampled(latest(), self.sampling))
            raise
        finally:
            for runner in runners:
                with suppress(Exception):  # one that failed may fail again
                    runner.stop()

    def _needs_smaller_steps(self, chains: Sequence[Chain]) -> bool:
        """Return whether so many draws diverged that more draws would not meet the standard."""
        if not self.sampling.adjusts_accept or self.sampling.target_accept >= _SMALLER_STEPS[-1]:
            return False
        diverging = np.concatenate([chain.stats["diverging"] for chain in chains])
        allowed = MOST_DIVERGENT_SHARE * len(diverging)
        return bool(diverging.sum() > allowed + 2 * math.sqrt(allowed))
