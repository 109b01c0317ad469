"""How a count moves up a ladder of levels when a Bernoulli and a Poisson number are added."""

from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_undefined

from malariafit.arrays import Floats, Indices, Shape, Tensor
from malariafit.ops.kernel import KernelOp, inlined, kernel
from malariafit.ops.lanes import WIDTH, load, store, zero


def jumps(probability: Tensor, mean: Tensor, levels: Indices) -> Tensor:
    """Return the (from, to, column) probabilities of each level, after a jump of at least 1.

    A count between two levels is shared by them so as to keep its mean. One beyond the top
    level stops there.

    Parameters
    ----------
    probability, mean : (level, column)
        Of the Bernoulli and of the Poisson number.
    levels
        Rising whole numbers.
    """
    return Jumps()(probability, mean, levels)


@inlined
def _longest_jump(mean: Floats, levels: Indices, level: int, first: int) -> int:
    """Return the last jump that stays below the top, and whose probability is above about 1e-11."""
    most = 0.0
    for lane in range(first, first + WIDTH):
        most = max(most, mean[level, lane])
    return int(min(levels[-1] - levels[level] - 1, most + 7 * np.sqrt(most) + 8))


@kernel
def _jumps(probability: Floats, mean: Floats, levels: Indices, rises: Floats) -> None:
    size, columns = mean.shape
    if columns % WIDTH or probability.shape != mean.shape or len(levels) != size:
        raise ValueError("the arrays must have a row for each level, which fills whole lanes")
    none = np.exp(-mean)
    rises.fill(0.0)
    for k in range(size):
        for first in range(0, columns, WIDTH):
            extra, rate = load(probability, (k, first)), load(mean, (k, first))
            poisson = load(none, (k, first))
            left, below = 1 - (1 - extra) * poisson, k
            for n in range(1, _longest_jump(mean, levels, k, first) + 1):
                fewer, poisson = poisson, poisson * (rate * (1 / n))
                mass = poisson + extra * (fewer - poisson)
                left -= mass
                below += levels[k] + n >= levels[below + 1]
                upper = (levels[k] + n - levels[below]) / (levels[below + 1] - levels[below])
                for to, share in ((below, 1 - upper), (below + 1, upper)):
                    store(rises, (k, to, first), load(rises, (k, to, first)) + share * mass)
            store(rises, (k, size - 1, first), load(rises, (k, size - 1, first)) + left)


@kernel
def _jumps_adjoint(
    probability: Floats,
    mean: Floats,
    levels: Indices,
    cotangent: Floats,
    d_probability: Floats,
    d_mean: Floats,
) -> None:
    size, columns = mean.shape
    none = np.exp(-mean)
    for k in range(size):
        for first in range(0, columns, WIDTH):
            extra, rate = load(probability, (k, first)), load(mean, (k, first))
            poisson, top = load(none, (k, first)), load(cotangent, (k, size - 1, first))
            # The derivative of Poisson(n) in its mean is Poisson(n - 1) - Poisson(n).
            derivative, below = zero() - poisson, k
            by_probability, by_mean = top * poisson, top * poisson * (1 - extra)
            for n in range(1, _longest_jump(mean, levels, k, first) + 1):
                fewer, poisson = poisson, poisson * (rate * (1 / n))
                last_derivative, derivative = derivative, fewer - poisson
                below += levels[k] + n >= levels[below + 1]
                upper = (levels[k] + n - levels[below]) / (levels[below + 1] - levels[below])
                seed = (1 - upper) * load(cotangent, (k, below, first)) - top
                seed += upper * load(cotangent, (k, below + 1, first))
                by_probability += seed * derivative
                by_mean += seed * (derivative + extra * (last_derivative - derivative))
            store(d_probability, (k, first), by_probability)
            store(d_mean, (k, first), by_mean)


class Jumps(KernelOp):
    run = staticmethod(_jumps)
    index_inputs = (2,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return [(shapes[1][0], *shapes[1])]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        return [*JumpsAdjoint()(*inputs, cotangents[0]), grad_undefined(self, 2, inputs[2])]


class JumpsAdjoint(KernelOp):
    run = staticmethod(_jumps_adjoint)
    index_inputs = (2,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:2]
