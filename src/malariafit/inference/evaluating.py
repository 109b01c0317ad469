"""Evaluating a graph at many draws of its variables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
import pytensor.tensor as pt

from malariafit.inference.posterior import Draws
from malariafit.ops.compiling import interpret
from malariafit.ops.kernel import Floats, Tensor
from malariafit.programs.functions import Compiled

_CELLS_AT_ONCE = 100_000


def draw_by_draw(
    variables: Mapping[str, Tensor], outputs: Sequence[Tensor], draws: int = 0
) -> Callable[[Draws], list[Floats]]:
    """Return a function that stacks the outputs for each draw of the variables."""
    inputs, graphs = list(variables.values()), [pt.as_tensor_variable(each) for each in outputs]

    @cache
    def compiled(*shapes: tuple[int, ...]) -> Compiled:
        return Compiled(inputs, graphs, shapes)

    names = list(variables)

    def evaluate(values: Draws) -> list[Floats]:
        count = max((len(array) for array in values.values()), default=1)
        arrays = [np.asarray(values[name]) for name in names]
        return compiled(*(array.shape[1:] for array in arrays)).each(count, *arrays)

    return evaluate


def row_by_row(graph: Callable[..., Tensor], arrays: Sequence[Floats]) -> Floats:
    """Apply a graph of vectors to each row of some (draw, column) arrays."""
    inputs = [pt.tensor(shape=array.shape[1:]) for array in arrays]
    return Compiled(inputs, [graph(*inputs)]).each(len(arrays[0]), *arrays)[0]


def random_rows(
    graph: Callable[..., Tensor], arrays: Sequence[Floats], rng: np.random.Generator
) -> Floats:
    """Apply a random graph that broadcasts over draws to (draw, column) arrays, by chunks."""
    from pymc.pytensorf import collect_default_updates, reseed_rngs  # slow to import

    inputs = [pt.tensor(shape=(None, array.shape[1])) for array in arrays]
    output = graph(*inputs)
    updates = collect_default_updates([output], inputs=inputs)
    reseed_rngs(list(updates), int(rng.integers(2**62)))
    function = interpret(inputs, output, updates=updates)
    size = max(_CELLS_AT_ONCE // max(array.shape[1] for array in arrays), 1)
    with np.errstate(over="ignore", under="ignore"):
        chunks = [
            function(*(array[start : start + size] for array in arrays))
            for start in range(0, len(arrays[0]), size)
        ]
    return np.concatenate(chunks)
