"""Expectations along a chain whose state is a band, a level and a tally.

In each round the level either stays or rises, and the tally counts the rounds in which it rose.
Then the band moves, whatever the level did. Neither can fall.
"""

from collections.abc import Sequence

import numpy as np
from pytensor.gradient import grad_undefined

from malariafit.arrays import Floats, Indices, Shape, Tensor
from malariafit.ops.kernel import KernelOp, kernel
from malariafit.ops.lanes import WIDTH, load, store, total, zero


def carry(stay: Tensor, rise: Tensor, values: Tensor, moves: Floats, tallies: int) -> Tensor:
    """Return the sum of each value over the chain's states, as (round, tally, value, column).

    Parameters
    ----------
    stay : (level, band, column)
    rise : (level, new level, band, column)
    values : (value, level, band, column)
    moves : (round, band, new band, column)
        The probability of entering each round in each band. Everyone starts at zero in all three.
    tallies
        How many tallies to tell apart. The last stands for any higher one.
    """
    return Carry()(stay, rise, values, moves, np.arange(tallies))


@kernel
def _spread(
    stay: Floats, rise: Floats, moves: Floats, first: int, shares: Floats, live: Floats
) -> None:
    """Fill the (round, tally, band, level) shares of one lane's width, and mark the live bands."""
    rounds, tallies, bands, levels, _ = shares.shape
    after = np.zeros((tallies, bands, levels, WIDTH))
    store(after, (0, 0, 0, 0), zero() + 1)
    for g in range(rounds):
        reached = min(g + 1, tallies)
        for to in range(bands):
            live[g, to] = 0
            for b in range(to + 1):
                live[g, to] += total(load(moves, (g, b, to, first)))
            for y in range(reached if live[g, to] else 0):
                for k in range(levels):
                    share = zero()
                    for b in range(to + 1):
                        share += load(after, (y, b, k, 0)) * load(moves, (g, b, to, first))
                    store(shares, (g, y, to, k, 0), share)
        if g == rounds - 1:
            return
        after[:reached].fill(0.0)
        for b in range(bands):
            for y in range(reached if live[g, b] else 0):
                for to in range(levels):
                    risen = zero()
                    for k in range(to + 1):
                        risen += load(shares, (g, y, b, k, 0)) * load(rise, (k, to, b, first))
                    same, up = (y, b, to, 0), (min(y + 1, tallies - 1), b, to, 0)
                    stayed = load(shares, (g, y, b, to, 0)) * load(stay, (to, b, first))
                    store(after, same, load(after, same) + stayed)
                    store(after, up, load(after, up) + risen)


@kernel
def _carry(
    stay: Floats, rise: Floats, values: Floats, moves: Floats, tally: Indices, sums: Floats
) -> None:
    levels, bands, columns = stay.shape
    rounds, tallies = len(moves), len(tally)
    if columns % WIDTH or moves.shape[1:] != (bands, bands, columns):
        raise ValueError("the moves must match the bands, and the columns fill whole lanes")
    if not stay.shape == rise.shape[1:] == values.shape[1:] or len(rise) != levels:
        raise ValueError("the levels, bands and columns must match")
    shares, live = np.empty((rounds, tallies, bands, levels, WIDTH)), np.empty((rounds, bands))
    sums.fill(0.0)
    for first in range(0, columns, WIDTH):
        _spread(stay, rise, moves, first, shares, live)
        for g in range(rounds):
            for y in range(min(g + 1, tallies)):
                for v in range(len(values)):
                    over = zero()
                    for b in range(bands):
                        for k in range(levels if live[g, b] else 0):
                            over += load(shares, (g, y, b, k, 0)) * load(values, (v, k, b, first))
                    store(sums, (g, y, v, first), over)


@kernel
def _carry_adjoint(
    stay: Floats,
    rise: Floats,
    values: Floats,
    moves: Floats,
    tally: Indices,
    cotangent: Floats,
    d_stay: Floats,
    d_rise: Floats,
    d_values: Floats,
) -> None:
    levels, bands, columns = stay.shape
    rounds, tallies = len(moves), len(tally)
    d_stay.fill(0.0)
    d_rise.fill(0.0)
    d_values.fill(0.0)
    shares, live = np.empty((rounds, tallies, bands, levels, WIDTH)), np.empty((rounds, bands))
    # What a share is worth as it enters a round, and as it leaves one.
    entering = np.empty((tallies, bands, levels, WIDTH))
    leaving = np.empty((tallies, bands, levels, WIDTH))
    for first in range(0, columns, WIDTH):
        _spread(stay, rise, moves, first, shares, live)
        leaving.fill(0.0)
        for g in range(rounds - 1, -1, -1):
            reached = min(g + 1, tallies)
            entering[:reached].fill(0.0)
            for b in range(bands):
                for y in range(reached if live[g, b] else 0):
                    up = min(y + 1, tallies - 1)
                    for k in range(levels):
                        share, same = load(shares, (g, y, b, k, 0)), load(leaving, (y, b, k, 0))
                        worth = same * load(stay, (k, b, first))
                        store(d_stay, (k, b, first), load(d_stay, (k, b, first)) + share * same)
                        for to in range(k, levels):
                            cell, risen = (k, to, b, first), load(leaving, (up, b, to, 0))
                            worth += risen * load(rise, cell)
                            store(d_rise, cell, load(d_rise, cell) + share * risen)
                        for v in range(len(values)):
                            cell, seed = (v, k, b, first), load(cotangent, (g, y, v, first))
                            worth += seed * load(values, cell)
                            store(d_values, cell, load(d_values, cell) + share * seed)
                        store(entering, (y, b, k, 0), worth)
            for y in range(reached):
                for b in range(bands):
                    for k in range(levels):
                        worth = zero()
                        for to in range(b, bands):
                            worth += load(entering, (y, to, k, 0)) * load(moves, (g, b, to, first))
                        store(leaving, (y, b, k, 0), worth)


class Carry(KernelOp):
    """The last input is there for its length, the number of tallies."""

    run = staticmethod(_carry)
    index_inputs = (4,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        stay, _, values, moves, tally = shapes
        return [(moves[0], tally[0], values[0], stay[2])]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        adjoints = CarryAdjoint()(*inputs, cotangents[0])
        return [*adjoints, *(grad_undefined(self, i, inputs[i]) for i in (3, 4))]


class CarryAdjoint(KernelOp):
    run = staticmethod(_carry_adjoint)
    index_inputs = (4,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:3]
