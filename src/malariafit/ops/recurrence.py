"""A linear recurrence down the rows of a matrix: one implicit step of y' = source - decay y."""

from collections.abc import Sequence

import numpy as np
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
def _accumulate(gain: Floats, kept: Floats, memory: Floats) -> Floats:
    steps, columns = gain.shape
    if columns % WIDTH:
        raise ValueError("the columns must fill whole lanes")
    gain = np.ascontiguousarray(gain)
    levels = np.zeros((steps + 2, columns))
    for i in range(steps):
        for k in range(0, columns, WIDTH):
            history = (1 + memory[i]) * load(levels, (i + 1, k)) - memory[i] * load(levels, (i, k))
            store(levels, (i + 2, k), kept[i] * (load(gain, (i, k)) + history))
    return levels[2:]


@kernel
def _accumulate_adjoint(
    levels: Floats, kept: Floats, memory: Floats, cotangent: Floats
) -> tuple[Floats, Floats]:
    steps, columns = levels.shape
    levels, cotangent = np.ascontiguousarray(levels), np.ascontiguousarray(cotangent)
    d_gain = np.zeros((steps + 2, columns))
    d_kept = np.empty(steps)
    for i in range(steps - 1, -1, -1):
        near, far = 1 + memory[min(i + 1, steps - 1)], memory[min(i + 2, steps - 1)]
        by_kept = zero()
        for k in range(0, columns, WIDTH):
            later = near * load(d_gain, (i + 1, k)) - far * load(d_gain, (i + 2, k))
            carried = load(cotangent, (i, k)) + later
            store(d_gain, (i, k), kept[i] * carried)
            by_kept += carried * load(levels, (i, k))
        d_kept[i] = total(by_kept) / kept[i]
    return d_gain[:steps], d_kept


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
