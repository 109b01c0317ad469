"""Repeating a step until it settles, as one Op."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from malariafit.arrays import Floats, Indices, Shape, Tensor
from malariafit.ops.kernel import KernelOp, kernel
from malariafit.programs.functions import Compiled
from malariafit.programs.machine import from_tables, run


def iterate(
    step: Callable[..., Sequence[Tensor]],
    state: Sequence[Tensor],
    given: Sequence[Tensor],
    most_steps: int,
) -> list[Tensor]:
    """Return the state once it has settled, or after `most_steps`. It has no gradient.

    Parameters
    ----------
    step
        Maps (*state, *given) to the next state, and then whether it has settled. It may use
        no kernel, and no tensor but its arguments.
    state, given
        Tensors whose shapes are known.
    """
    values = [pt.as_tensor_variable(each).astype("float64") for each in (*state, *given)]
    inputs = [value.type() for value in values]
    program = Compiled(inputs, step(*inputs)).program
    start = disconnected_grad(pt.concatenate([value.ravel() for value in values]))
    shapes = [value.type.shape for value in values[: len(state)]]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    last = Iterate()(start, *program.tables(), [ends[-1], most_steps])
    return [
        disconnected_grad(last[end - math.prod(shape) : end].reshape(shape))
        for shape, end in zip(shapes, ends, strict=True)
    ]


@kernel
def _iterate(
    start: Floats,
    blank_memory: Floats,
    instructions: Indices,
    factors: Floats,
    rows: Indices,
    limits: Indices,
    last: Floats,
) -> None:
    size, most_steps = limits[0], limits[1]
    code, memory = from_tables(blank_memory, instructions, factors, rows)
    for i in range(len(start)):
        memory[i] = start[i]
    for _ in range(most_steps):
        run(code, memory)
        for i in range(size):
            memory[i] = memory[len(start) + i]
        if memory[len(start) + size]:
            break
    for i in range(len(start)):
        last[i] = memory[i]


class Iterate(KernelOp):
    run = staticmethod(_iterate)
    index_inputs = (2, 4, 5)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:1]
