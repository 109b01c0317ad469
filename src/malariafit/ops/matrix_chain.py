"""Row vectors multiplied by one small matrix after another."""

from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_undefined

from malariafit.arrays import Floats, Indices, Shape, Tensor
from malariafit.ops.expm import SIZE
from malariafit.ops.kernel import KernelOp, inlined, kernel
from malariafit.ops.lanes import WIDTH, load, store, zero


def propagate(start: Tensor, matrices: Tensor, weights: Tensor, kept: Indices) -> Tensor:
    """Return the vectors after the `kept` numbers of steps, as (kept, layer, state, column).

    Each step's matrix is a weighted sum of terms.

    Parameters
    ----------
    start : (layer, state, column)
    matrices : (step or 1, term, state, state, column)
        Layers share them.
    weights : (step, term, layer, column)
    """
    return Propagate()(start, matrices, weights, kept)


@inlined
def _walk(
    start: Floats, matrices: Floats, weights: Floats, layer: int, first: int, path: Floats
) -> None:
    steps, terms = weights.shape[:2]
    for i in range(SIZE):
        store(path, (0, i, 0), load(start, (layer, i, first)))
    for n in range(steps):
        own = min(n, len(matrices) - 1)
        for j in range(SIZE):
            entry = zero()
            for t in range(terms):
                by_term = zero()
                for i in range(SIZE):
                    by_term += load(path, (n, i, 0)) * load(matrices, (own, t, i, j, first))
                entry += load(weights, (n, t, layer, first)) * by_term
            store(path, (n + 1, j, 0), entry)


@kernel
def _propagate(
    start: Floats, matrices: Floats, weights: Floats, kept: Indices, result: Floats
) -> None:
    layers, _, columns = start.shape
    steps, terms = weights.shape[:2]
    if (
        columns % WIDTH
        or matrices.shape[1:] != (terms, SIZE, SIZE, columns)
        or start.shape[1] != SIZE
    ):
        raise ValueError("the matrices must match the vectors, whose columns must fill whole lanes")
    if weights.shape[2:] != (layers, columns) or kept.min() < 0 or kept.max() > steps:
        raise ValueError("the weights must match the vectors, and reach the steps that are kept")
    path = np.empty((steps + 1, SIZE, WIDTH))
    for first in range(0, columns, WIDTH):
        for layer in range(layers):
            _walk(start, matrices, weights, layer, first, path)
            for m in range(len(kept)):
                for i in range(SIZE):
                    store(result, (m, layer, i, first), load(path, (kept[m], i, 0)))


@kernel
def _propagate_adjoint(
    start: Floats,
    matrices: Floats,
    weights: Floats,
    kept: Indices,
    cotangent: Floats,
    d_start: Floats,
    d_matrices: Floats,
    d_weights: Floats,
) -> None:
    layers, _, columns = start.shape
    steps, terms = weights.shape[:2]
    d_matrices.fill(0.0)
    path, seeds = np.empty((steps + 1, SIZE, WIDTH)), np.empty((steps + 1, SIZE, WIDTH))
    for first in range(0, columns, WIDTH):
        for layer in range(layers):
            _walk(start, matrices, weights, layer, first, path)
            seeds.fill(0.0)
            for m in range(len(kept)):
                for i in range(SIZE):
                    here = (kept[m], i, 0)
                    store(seeds, here, load(seeds, here) + load(cotangent, (m, layer, i, first)))
            for n in range(steps - 1, -1, -1):
                own = min(n, len(matrices) - 1)
                for t in range(terms):
                    weight, by_weight = load(weights, (n, t, layer, first)), zero()
                    for i in range(SIZE):
                        share, ahead = load(path, (n, i, 0)), zero()
                        for j in range(SIZE):
                            entry, seed = (own, t, i, j, first), load(seeds, (n + 1, j, 0))
                            ahead += load(matrices, entry) * seed
                            store(
                                d_matrices, entry, load(d_matrices, entry) + weight * share * seed
                            )
                        by_weight += share * ahead
                        store(seeds, (n, i, 0), load(seeds, (n, i, 0)) + weight * ahead)
                    store(d_weights, (n, t, layer, first), by_weight)
            for i in range(SIZE):
                store(d_start, (layer, i, first), load(seeds, (0, i, 0)))


class Propagate(KernelOp):
    run = staticmethod(_propagate)
    index_inputs = (3,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return [(shapes[3][0], *shapes[0])]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        return [*PropagateAdjoint()(*inputs, cotangents[0]), grad_undefined(self, 3, inputs[3])]


class PropagateAdjoint(KernelOp):
    run = staticmethod(_propagate_adjoint)
    index_inputs = (3,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:3]
