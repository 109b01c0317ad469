"""Weighted sums of a (step, layer, column) array, one for each row of a table.

The weights are separable and those over steps are banded, so this is several times cheaper
than the matrix products that it stands for. It also keeps BLAS threads out of the chains.
"""

from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_undefined

from malariafit.arrays import Floats, Indices, Shape, Tensor
from malariafit.ops.kernel import KernelOp, kernel
from malariafit.ops.lanes import WIDTH, load, store, total, zero


def pool(
    values: Tensor,
    layer_weights: Tensor,
    column_weights: Tensor,
    step_weights: Floats,
    *,
    band: Indices,
    group: Indices,
    first_column: Indices,
) -> Tensor:
    """Return each row's sum of `values`, weighted along all three axes.

    Parameters
    ----------
    values : (step, layer, column)
    layer_weights : (group, layer)
    column_weights : (group, width)
        Weights of the `width` columns from the group's first one.
    step_weights : (band, step)
    band, group : (row,)
        Which weights each row uses.
    first_column : (group,)
    """
    rows = np.column_stack([band, group, first_column[group]])
    return Pool()(values, layer_weights, column_weights, step_weights, rows)[0]


@kernel
def _span(weights: Floats) -> tuple[int, int]:
    """Return the range outside which the weights are zero."""
    start, stop = 0, len(weights)
    while start < stop and weights[start] == 0:
        start += 1
    while start < stop and weights[stop - 1] == 0:
        stop -= 1
    return start, stop


@kernel
def _pool(
    values: Floats,
    layer_weights: Floats,
    column_weights: Floats,
    step_weights: Floats,
    rows: Indices,
) -> tuple[Floats, Floats]:
    steps, layers, columns = values.shape
    width = column_weights.shape[1]
    if (step_weights.shape[1], layer_weights.shape[1]) != (steps, layers):
        raise ValueError("the weights must match the steps and the layers")
    if columns % WIDTH or width % WIDTH or rows[:, 2].max() + width > columns:
        raise ValueError("the columns must hold every group's, and fill whole lanes")
    step_weights = np.ascontiguousarray(step_weights)
    values, column_weights = np.ascontiguousarray(values), np.ascontiguousarray(column_weights)
    banded = np.empty((len(step_weights), layers, columns))
    for band in range(len(step_weights)):
        start, stop = _span(step_weights[band])
        for k in range(0, layers * columns, WIDTH):  # k runs on through the layers
            over_steps = zero()
            for i in range(start, stop):
                over_steps += step_weights[band, i] * load(values, (i, 0, k))
            store(banded, (band, 0, k), over_steps)
    sums = np.empty(len(rows))
    for row in range(len(rows)):
        band, group, first = rows[row, 0], rows[row, 1], rows[row, 2]
        over_layers = zero()
        for j in range(layers):
            over_columns = zero()
            for k in range(0, width, WIDTH):
                over_columns += load(column_weights, (group, k)) * load(
                    banded, (band, j, first + k)
                )
            over_layers += layer_weights[group, j] * over_columns
        sums[row] = total(over_layers)
    return sums, banded


@kernel
def _pool_adjoint(
    banded: Floats,
    layer_weights: Floats,
    column_weights: Floats,
    step_weights: Floats,
    rows: Indices,
    cotangent: Floats,
) -> tuple[Floats, Floats, Floats]:
    bands, layers, columns = banded.shape
    banded, column_weights = np.ascontiguousarray(banded), np.ascontiguousarray(column_weights)
    d_banded = np.zeros(banded.shape)
    d_layer, d_column = np.zeros(layer_weights.shape), np.zeros(column_weights.shape)
    for row in range(len(rows)):
        band, group, first = rows[row, 0], rows[row, 1], rows[row, 2]
        for j in range(layers):
            seed, over_columns = cotangent[row] * layer_weights[group, j], zero()
            for k in range(0, column_weights.shape[1], WIDTH):
                cell = (band, j, first + k)
                weight, value = load(column_weights, (group, k)), load(banded, cell)
                over_columns += weight * value
                store(d_column, (group, k), load(d_column, (group, k)) + seed * value)
                store(d_banded, cell, load(d_banded, cell) + seed * weight)
            d_layer[group, j] += cotangent[row] * total(over_columns)
    d_values = np.empty((step_weights.shape[1], layers, columns))
    covering, shares = np.empty(bands, np.uintp), np.empty(bands)
    for i in range(len(d_values)):
        count = 0
        for band in range(bands):
            covering[count], shares[count] = band, step_weights[band, i]
            count += step_weights[band, i] != 0
        for k in range(0, layers * columns, WIDTH):
            over_bands = zero()
            for n in range(count):
                over_bands += shares[n] * load(d_banded, (covering[n], 0, k))
            store(d_values, (i, 0, k), over_bands)
    return d_values, d_layer, d_column


class Pool(KernelOp):
    """The second output, the sums over steps alone, is only for the adjoint to read."""

    run = staticmethod(_pool)
    index_inputs = (4,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        values, _, _, step_weights, rows = shapes
        return [rows[:1], (step_weights[0], *values[1:])]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        adjoints = PoolAdjoint()(outputs[1], *inputs[1:], cotangents[0])
        return [*adjoints, *(grad_undefined(self, i, inputs[i]) for i in (3, 4))]


class PoolAdjoint(KernelOp):
    run = staticmethod(_pool_adjoint)
    index_inputs = (4,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        banded, layer_weights, column_weights, step_weights, *_ = shapes
        return [(step_weights[1], *banded[1:]), layer_weights, column_weights]
