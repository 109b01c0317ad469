"""A linear recurrence down the rows of a matrix: one implicit step of y' = source - decay y."""

from collections.abc import Sequence

from pytensor.gradient import grad_undefined

from malariafit.arrays import Floats, Shape, Tensor
from malariafit.ops.kernel import KernelOp, kernel
from malariafit.ops.lanes import WIDTH, load, store, total, zero


def accumulate(gain: Tensor, loss: Tensor, memory: Floats) -> Tensor:
    """Solve (1 + loss[i]) y[i] = gain[i] + y[i-1] + memory[i] (y[i-1] - y[i-2]), from zero.

    Parameters
    ----------
    gain : (step, column)
        The source, times the length of the step.
    loss : (step,)
        The decay rate, times the length of the step.
    memory : (step,)
        Zero for backward Euler; a third for BDF2 with even steps.
    """
    return Accumulate()(gain, 1 / (1 + loss), memory)


@kernel
def _accumulate(gain: Floats, kept: Floats, memory: Floats, levels: Floats) -> None:
    steps, columns = gain.shape
    if columns % WIDTH:
        raise ValueError("the columns must fill whole lanes")
    for k in range(0, columns, WIDTH):
        last = before = zero()
        for i in range(steps):
            history = (1 + memory[i]) * last - memory[i] * before
            last, before = kept[i] * (load(gain, (i, k)) + history), last
            store(levels, (i, k), last)


@kernel
def _accumulate_adjoint(
    levels: Floats, kept: Floats, memory: Floats, cotangent: Floats, d_gain: Floats, d_kept: Floats
) -> None:
    steps, columns = levels.shape
    for i in range(steps - 1, -1, -1):
        following, next_but_one = min(i + 1, steps - 1), min(i + 2, steps - 1)
        by_kept = zero()
        for k in range(0, columns, WIDTH):
            carried = load(cotangent, (i, k))
            if i + 1 < steps:
                carried += (1 + memory[following]) * load(d_gain, (following, k))
            if i + 2 < steps:
                carried -= memory[next_but_one] * load(d_gain, (next_but_one, k))
            store(d_gain, (i, k), kept[i] * carried)
            by_kept += carried * load(levels, (i, k))
        d_kept[i] = total(by_kept) / kept[i]


class Accumulate(KernelOp):
    run = staticmethod(_accumulate)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return [shapes[0]]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        _, kept, memory = inputs
        adjoints = AccumulateAdjoint()(outputs[0], kept, memory, cotangents[0])
        return [*adjoints, grad_undefined(self, 2, memory)]


class AccumulateAdjoint(KernelOp):
    run = staticmethod(_accumulate_adjoint)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:2]
