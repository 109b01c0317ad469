"""What runs a chain that is written in Python in the background."""

import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from malariafit.arrays import Floats
from malariafit.inference.samplers.chains import Chain

type Iteration = tuple[Floats, dict[str, float]]  # a draw, and its statistics


class InThread:
    """A `Runner` that begins at once to take the iterations. A subclass says what it has so far."""

    def __init__(self, iterations: Iterable[Iteration]) -> None:
        self._made: list[Iteration] = []
        self._stopping, self._free = threading.Event(), threading.Event()
        self._free.set()
        pool = ThreadPoolExecutor(1)
        self._work = pool.submit(self._run, iterations)
        pool.shutdown(wait=False)

    def done(self) -> int:
        return len(self._made)

    def is_finished(self) -> bool:
        return self._work.done() and self._work.result() is None

    def hold(self, is_held: bool) -> None:
        (self._free.clear if is_held else self._free.set)()

    def so_far(self) -> Chain:
        raise NotImplementedError

    def stop(self) -> Chain:
        self._stopping.set()
        self._free.set()
        self._work.result()
        return self.so_far()

    def _run(self, iterations: Iterable[Iteration]) -> None:
        for iteration in iterations:
            self._made.append(iteration)
            self._free.wait()
            if self._stopping.is_set():
                return


def columns(
    iterations: list[Iteration], axes: int, names: Iterable[str]
) -> tuple[Floats, dict[str, Floats]]:
    """Return the draws, and the statistics of these names."""
    stats = {name: np.array([own[name] for _, own in iterations], float) for name in names}
    return np.reshape([draw for draw, _ in iterations], (-1, axes)), stats
