"""People changing group and growing older in one step of time, and the adjoint of that.

A field holds a mean over people by (group, exposure, age class), and is 0 at birth. With x the
field after people have changed group, and i an age class::

    x[k]      = sum over j of mixing[k, j] field[j]
    edge[i]   = max(0, x[i] + slope[i] (x[i] - x[i-1]))
    change[i] = entering[i] (edge[i-1] - x[i]) - leaving[i] (edge[i] - x[i])

That is second order in age. The first few fields are shares of the same people, and their edges
are scaled down where they would add up to more than 1. With the floor at 0, no share can then
leave its range, and neither limit acts on a smooth solution.
"""

from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats
from malariafit.ops.kernel import inlined
from malariafit.ops.lanes import WIDTH, load, store, total, zero


class Layout(NamedTuple):
    """How many fields there are, how many of them are shares, and how many groups."""

    fields: int
    shares: int
    groups: int


def stencil(slope: Floats, entering: Floats, leaving: Floats, columns: int) -> Floats:
    """Return the kernels' coefficients for a whole field, from those of each age class."""
    has_younger = np.arange(len(slope)) > 0
    by_age = [1 + slope, slope * has_younger, entering * has_younger, leaving, entering - leaving]
    return np.tile(by_age, columns)


@inlined
def age(
    layout: Layout, stencil: Floats, mixing: Floats, before: Floats, after: Floats, edges: Floats
) -> None:
    """Fill `after` with the mixed fields and then their changes.

    `edges` is zeroed scratch, of (fields + 1, WIDTH + size of a field). The adjoint reads it.
    """
    fields, shares, groups = layout
    size = stencil.shape[1]
    part = size // groups
    own, younger, entering = stencil[0], stencil[1], stencil[2]
    leaving, dying = stencil[3], stencil[4]
    for f in range(fields):
        for k in range(groups):
            for i in range(f * size, f * size + part, WIDTH):
                mixed = zero()
                for j in range(groups):
                    mixed += mixing[k * groups + j] * load(before, (i + j * part,))
                store(after, (i + k * part,), mixed)
        _extrapolate(own, younger, after[f * size :], edges[f, WIDTH:], 0.0)

    scale = edges[fields, WIDTH:]
    for i in range(0, size, WIDTH):
        summed = zero()
        for f in range(shares):
            summed += load(edges, (f, i + WIDTH))
        store(scale, (i,), summed)
    for i in range(size):
        scale[i] = 1 / max(scale[i], 1.0)

    for f in range(fields):
        if f < shares:
            for i in range(0, size, WIDTH):
                store(edges, (f, i + WIDTH), load(edges, (f, i + WIDTH)) * load(scale, (i,)))
        for i in range(0, size, WIDTH):
            change = load(entering, (i,)) * load(edges, (f, i + WIDTH - 1))
            change -= load(leaving, (i,)) * load(edges, (f, i + WIDTH))
            change -= load(dying, (i,)) * load(after, (f * size + i,))
            store(after, ((fields + f) * size + i,), change)


@inlined
def age_adjoint(
    layout: Layout,
    stencil: Floats,
    mixing: Floats,
    before: Floats,
    after: Floats,
    edges: Floats,
    d_after: Floats,
    d_mixing: Floats,
    d_before: Floats,
    d_edges: Floats,
) -> None:
    """Set `d_before`, and add to `d_mixing`. `d_after` and `d_edges` are overwritten."""
    fields, shares, groups = layout
    size = stencil.shape[1]
    part = size // groups
    own, younger, entering = stencil[0], stencil[1], stencil[2]
    leaving, dying = stencil[3], stencil[4]
    for f in range(fields):
        d_change, d_edge = d_after[(fields + f) * size :], d_edges[f]
        d_older, entering_older = d_change[1:], entering[1:]
        for i in range(size - 1):
            d_edge[i] = entering_older[i] * d_older[i] - leaving[i] * d_change[i]
        d_edge[size - 1] = -leaving[size - 1] * d_change[size - 1]

    scale, spare = edges[fields, WIDTH:], d_edges[fields]
    for i in range(0, size, WIDTH):
        summed = zero()
        for f in range(shares):
            summed += load(d_edges, (f, i)) * load(edges, (f, i + WIDTH))
        store(spare, (i,), summed)
    for i in range(size):
        spare[i] = spare[i] if scale[i] < 1 else 0.0
    for f in range(shares):
        for i in range(0, size, WIDTH):
            store(d_edges, (f, i), (load(d_edges, (f, i)) - load(spare, (i,))) * load(scale, (i,)))

    for f in range(fields):
        d_edge, d_mixed = d_edges[f], d_after[f * size :]
        _extrapolate(own, younger, after[f * size :], spare, -np.inf)
        for i in range(size):
            passed = 0.0 if spare[i] < 0 else d_edge[i]
            d_edge[i], spare[i] = passed, younger[i] * passed
        for i in range(0, size, WIDTH):
            direct = load(d_mixed, (i,)) - load(dying, (i,)) * load(d_mixed, (fields * size + i,))
            by_edges = load(own, (i,)) * load(d_edge, (i,)) - load(spare, (i + 1,))
            store(d_mixed, (i,), direct + by_edges)
        for j in range(groups):
            first = f * size + j * part
            for k in range(groups):
                weight, summed = mixing[k * groups + j], zero()
                for i in range(0, part, WIDTH):
                    seed = load(d_mixed, (k * part + i,))
                    so_far = load(d_before, (first + i,)) if k else zero()
                    store(d_before, (first + i,), so_far + weight * seed)
                    summed += seed * load(before, (first + i,))
                d_mixing[k * groups + j] += total(summed)


@inlined
def _extrapolate(own: Floats, younger: Floats, field: Floats, edge: Floats, floor: float) -> None:
    first = own[0] * field[0]
    edge[0] = floor if first < floor else first  # NaN stays
    own_next, younger_next, field_next, edge_next = own[1:], younger[1:], field[1:], edge[1:]
    for i in range(len(own_next)):
        value = own_next[i] * field_next[i] - younger_next[i] * field[i]
        edge_next[i] = floor if value < floor else value
