"""A smooth, differentiable stand-in for functions of one number that are known on a grid."""

from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_undefined
from scipy.interpolate import CubicSpline

from malariafit.arrays import Floats, Shape, Tensor
from malariafit.ops.kernel import KernelOp, kernel


def interpolate(grid: Floats, table: Floats, x: Tensor) -> Tensor:
    """Return (row, value) from a (grid, row, value) table, at each row's own `x`.

    The grid must be evenly spaced. Beyond it the result is NaN.
    """
    cubics = CubicSpline(np.arange(len(grid)), table, bc_type="natural").c.transpose(2, 1, 3, 0)
    return Cubic()((x - grid[0]) / (grid[1] - grid[0]), np.ascontiguousarray(cubics))[0]


@kernel
def _cubic(position: Floats, cubics: Floats, values: Floats, derivatives: Floats) -> None:
    rows, steps, size, _ = cubics.shape
    values.fill(np.nan)
    derivatives.fill(np.nan)
    for row in range(rows):
        if 0 <= position[row] <= steps:
            step = min(int(position[row]), steps - 1)
            t = position[row] - step
            for n in range(size):
                a, b = cubics[row, step, n, 0], cubics[row, step, n, 1]
                c, d = cubics[row, step, n, 2], cubics[row, step, n, 3]
                values[row, n] = ((a * t + b) * t + c) * t + d
                derivatives[row, n] = (3 * a * t + 2 * b) * t + c


class Cubic(KernelOp):
    """The second output, the derivatives, is only for the pullback to read."""

    run = staticmethod(_cubic)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        rows, _, size, _ = shapes[1]
        return [(rows, size)] * 2

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        return [(cotangents[0] * outputs[1]).sum(axis=1), grad_undefined(self, 1, inputs[1])]
