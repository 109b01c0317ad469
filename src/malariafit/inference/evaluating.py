"""Evaluating a graph at many draws of its variables."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates, reseed_rngs
from pytensor.graph import clone_replace

from malariafit.inference.posterior import Draws
from malariafit.ops.compiling import Compiled, interpret
from malariafit.ops.kernel import Floats, Tensor

# Interpreting this many draws takes about as long as compiling does the first time.
_COMPILE_FROM_DRAWS = 1500
_CELLS_AT_ONCE = 100_000


def draw_by_draw(
    variables: Mapping[str, Tensor], outputs: Sequence[Tensor], draws: int
) -> Callable[[Draws], list[Floats]]:
    """Return a function that stacks the outputs for each draw. Expect about `draws` in all."""
    inputs = {name: variable.type(name) for name, variable in variables.items()}
    cut = clone_replace(
        [pt.as_tensor_variable(output) for output in outputs],
        {variable: inputs[name] for name, variable in variables.items()},
    )
    build = Compiled if draws >= _COMPILE_FROM_DRAWS else interpret
    function = build(list(inputs.values()), cut)

    def evaluate(values: Draws) -> list[Floats]:
        count = max((len(array) for array in values.values()), default=1)
        results = [function(*(values[name][n] for name in inputs)) for n in range(count)]
        return [np.stack(column) for column in zip(*results, strict=True)]

    return evaluate


def all_at_once(
    graph: Callable[..., Tensor], arrays: Sequence[Floats], rng: np.random.Generator | None = None
) -> Floats:
    """Apply a graph that broadcasts over draws to (draw, column) arrays, in NumPy, by chunks."""
    inputs = [pt.tensor(shape=(None, array.shape[1])) for array in arrays]
    output = graph(*inputs)
    updates = {}
    if rng is not None:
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
