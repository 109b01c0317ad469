"""The exponentials of many small matrices, by scaling and squaring.

Unlike closed forms in the rates, this loses no accuracy where two rates are equal.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Shape, Tensor
from malariafit.ops.kernel import KernelOp, inlined, kernel
from malariafit.ops.lanes import WIDTH, load, padded, store, zero

#: One fixed size lets the compiler unroll the products, which is several times faster.
SIZE = 6
_SMALL_NORM = 0.125
_TAYLOR_ORDER = 8  # leaves 2e-14 at that norm
_MOST_SQUARINGS = 60


def expm(matrices: Tensor) -> Tensor:
    """Return the exponential of each matrix in a (6, 6, ...) array of known shape."""
    batch = matrices.type.shape[2:]
    count = int(np.prod(batch))
    flat = matrices.reshape((SIZE, SIZE, count))
    if spare := padded(count) - count:
        flat = pt.concatenate([flat, np.zeros((SIZE, SIZE, spare))], axis=2)
    return Expm()(flat)[:, :, :count].reshape((SIZE, SIZE, *batch))


def rate_matrix(
    states: Sequence[str], flows: Mapping[tuple[str, str | None], Tensor], shape: tuple[int, ...]
) -> Tensor:
    """Return the (from, to, *shape) generator of a chain. A flow to None leaves it."""
    entries: dict[tuple[str, str], Tensor] = {}
    for (source, target), rate in flows.items():
        entries[source, source] = entries.get((source, source), 0.0) - rate
        if target is not None:
            entries[source, target] = entries.get((source, target), 0.0) + rate
    zeros = np.zeros(shape)
    rates = [entries.get((source, target), 0.0) + zeros for source in states for target in states]
    return pt.stack(rates).reshape((len(states), len(states), *shape))


@inlined
def _scaled(matrices: Floats, first: int, out: Floats) -> int:
    """Copy one lane's width of matrices, halved until small. Return the number of halvings."""
    norm = 0.0
    for i in range(SIZE):
        for lane in range(first, first + WIDTH):
            row = 0.0
            for j in range(SIZE):
                row += abs(matrices[i, j, lane])
            norm = max(norm, row)
    halvings = 0
    while norm > _SMALL_NORM and halvings < _MOST_SQUARINGS:
        norm, halvings = norm / 2, halvings + 1
    scale = 0.5**halvings if norm <= _SMALL_NORM else np.nan  # the series would not converge
    for i in range(SIZE):
        for j in range(SIZE):
            store(out, (i, j, 0), scale * load(matrices, (i, j, first)))
    return halvings


@inlined
def _next_power(small: Floats, powers: Floats, step: int) -> None:
    """Take one step of Horner's rule or, after those, square."""
    is_taylor = step < _TAYLOR_ORDER
    factor = 1 / (_TAYLOR_ORDER - step) if is_taylor else 1.0
    for i in range(SIZE):
        for j in range(SIZE):
            entry = zero()
            for m in range(SIZE):
                left = load(small, (i, m, 0)) if is_taylor else load(powers, (step, i, m, 0))
                entry += left * load(powers, (step, m, j, 0))
            store(powers, (step + 1, i, j, 0), factor * entry + 1.0 * (is_taylor and i == j))


@kernel
def _workspace() -> tuple[Floats, Floats]:
    powers = np.empty((_TAYLOR_ORDER + _MOST_SQUARINGS + 1, SIZE, SIZE, WIDTH))
    for i in range(SIZE):
        for j in range(SIZE):
            store(powers, (0, i, j, 0), zero() + 1.0 * (i == j))
    return np.empty((SIZE, SIZE, WIDTH)), powers


@kernel
def _expm(matrices: Floats, result: Floats) -> None:
    columns = matrices.shape[2]
    if columns % WIDTH or matrices.shape[:2] != (SIZE, SIZE):
        raise ValueError("the matrices must be of the one size, and fill whole lanes")
    small, powers = _workspace()
    for first in range(0, columns, WIDTH):
        steps = _TAYLOR_ORDER + _scaled(matrices, first, small)
        for step in range(steps):
            _next_power(small, powers, step)
        for i in range(SIZE):
            for j in range(SIZE):
                store(result, (i, j, first), load(powers, (steps, i, j, 0)))


@kernel
def _expm_adjoint(matrices: Floats, cotangent: Floats, d_matrices: Floats) -> None:
    columns = matrices.shape[2]
    d_matrices.fill(0.0)
    seeds = np.empty((2, SIZE, SIZE, WIDTH))
    small, powers = _workspace()
    for first in range(0, columns, WIDTH):
        halvings = _scaled(matrices, first, small)
        steps = _TAYLOR_ORDER + halvings
        for step in range(steps - 1):
            _next_power(small, powers, step)
        for i in range(SIZE):
            for j in range(SIZE):
                store(seeds, (steps % 2, i, j, 0), load(cotangent, (i, j, first)))
        for step in range(steps - 1, -1, -1):
            later, is_taylor = (step + 1) % 2, step < _TAYLOR_ORDER
            for i in range(SIZE):
                for j in range(SIZE):
                    by_left = by_right = zero()
                    for m in range(SIZE):
                        by_left += load(seeds, (later, i, m, 0)) * load(powers, (step, j, m, 0))
                        left = (
                            load(small, (m, i, 0)) if is_taylor else load(powers, (step, m, i, 0))
                        )
                        by_right += left * load(seeds, (later, m, j, 0))
                    if is_taylor:
                        factor = 1 / (_TAYLOR_ORDER - step)
                        so_far = load(d_matrices, (i, j, first))
                        store(d_matrices, (i, j, first), so_far + factor * by_left)
                        store(seeds, (step % 2, i, j, 0), factor * by_right)
                    else:
                        store(seeds, (step % 2, i, j, 0), by_left + by_right)
        for i in range(SIZE):
            for j in range(SIZE):
                store(d_matrices, (i, j, first), 0.5**halvings * load(d_matrices, (i, j, first)))


class Expm(KernelOp):
    run = staticmethod(_expm)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        return [ExpmAdjoint()(inputs[0], cotangents[0])]


class ExpmAdjoint(KernelOp):
    run = staticmethod(_expm_adjoint)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:1]
