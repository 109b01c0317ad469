"""One chain of NUTS, in the coordinates of a preconditioner."""

import numpy as np

from malariafit.arrays import Floats
from malariafit.backend.nutpie_adapter import NutpieChain
from malariafit.inference.density import Density
from malariafit.inference.samplers.chains import Chain
from malariafit.inference.samplers.stage import Stage


class NutsRunner:
    """Keeps the `kept` last of its iterations, of which those beyond `draws` are from warm-up."""

    def __init__(
        self, density: Density, stage: Stage, start: Floats, draws: int, seeds: list[int], kept: int
    ) -> None:
        self._stage, self._start = stage, start
        self.iterations = stage.tune + draws
        self._skipped = self.iterations - kept
        self._chain = NutpieChain(
            stage.preconditioner.of(density),
            stage.preconditioner.from_position(start),
            draws=draws,
            tune=stage.tune,
            seed=int(np.random.SeedSequence(seeds).generate_state(1)[0]),
            adaptation="diag" if stage.is_diagonal else "low_rank",
            maxdepth=stage.depth,
            target_accept=stage.target_accept,
            exact_normal_trajectory=stage.preconditioner.conditional is not None,
        )
        self.is_finished, self.hold = self._chain.is_finished, self._chain.hold

    def done(self) -> int:
        return self._chain.done

    def so_far(self) -> Chain:
        return self._stage.chain(self._start, *self._chain.iterations(), self._skipped)

    def stop(self) -> Chain:
        self._chain.stop()
        return self.so_far()
