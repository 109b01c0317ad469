"""Running chains side by side, with checkpoints, until they finish or the user stops them."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from malariafit.inference.chains import Chain, Runner, Sampling
from malariafit.inference.density import Density
from malariafit.inference.interrupts import interrupts_held
from malariafit.inference.metropolis import MetropolisRunner
from malariafit.inference.nuts import NutsRunner
from malariafit.parallel import HERE
from malariafit.progress import Progress

CHECKPOINT_SECONDS = 20.0
_POLL_SECONDS = 0.05


def dispersed_chains(density: Density, sampling: Sampling) -> list[Chain]:
    """Return chains that have not begun, each at its own random start."""
    streams = np.random.default_rng(sampling.seed).spawn(sampling.chains)
    density(density.centre)  # compiles it in this thread, where Ctrl-C reaches it
    starts = HERE.map(partial(density.dispersed_start, stream) for stream in streams)
    return [Chain.starting_at(start) for start in starts]


def run_chains(
    density: Density,
    sampling: Sampling,
    chains: Sequence[Chain],
    progress: Progress,
    *,
    title: str = "Sampling",
    checkpoint: Callable[[list[Chain]], None] | None = None,
) -> list[Chain]:
    """Bring each chain up to `sampling.draws` draws. After Ctrl-C, return them as they are.

    All chains run at once, even on fewer cores, so that they are about level when stopped.
    """
    start = NutsRunner if sampling.sampler == "nuts" else MetropolisRunner
    runners: dict[int, Runner] = {}

    def joined(new: dict[int, Chain]) -> list[Chain]:
        return [old.followed_by(new[n]) if n in new else old for n, old in enumerate(chains)]

    try:
        for number, chain in enumerate(chains):
            if len(chain.draws) < sampling.draws:
                runners[number] = start(density, sampling, number, chain)
        iterations = sum(runner.iterations for runner in runners.values())
        with progress.task(title, iterations) as update, interrupts_held() as raise_if_pressed:
            saved_at = time.monotonic()
            while not all([runner.is_finished() for runner in runners.values()]):  # noqa: C419
                time.sleep(_POLL_SECONDS)
                raise_if_pressed()
                update(sum(runner.done() for runner in runners.values()))
                if checkpoint and time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                    checkpoint(joined({n: runner.so_far() for n, runner in runners.items()}))
                    saved_at = time.monotonic()
    except KeyboardInterrupt:
        progress.say("Stopped.")
    except BaseException:
        for runner in runners.values():
            with suppress(Exception):  # the one that failed may fail again
                runner.stop()
        raise
    return joined({number: runner.stop() for number, runner in runners.items()})
