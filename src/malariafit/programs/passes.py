"""A long loop over pieces as several short ones, which hand values on through a spare array.

A processor runs a loop faster while its decoded instructions stay in their small cache.
"""

import math
from itertools import batched

from malariafit.backend.machine_code import has_wide_registers
from malariafit.programs.vectors import LANES, Node, Operation

type Work = list[tuple[Node, Operation]]

SPARE = -1  # the spare array's number
_NO_NODE = -1
_NODES_A_PASS = 100
_MOST_SPARE_SINGLES = 50_000  # beyond this, the array misses the cache for data instead


def in_passes(loop: Work, pieces: int) -> tuple[list[Work], int]:
    """Return each pass, and the length of the spare array."""
    if pieces > 1 and not has_wide_registers():
        passes, length = _cut(loop, pieces)
        if length <= _MOST_SPARE_SINGLES:
            return passes, length
    return [loop], 0


def _cut(loop: Work, pieces: int) -> tuple[list[Work], int]:
    loads = {node: operation for node, operation in loop if operation.name == "load"}
    worked = [each for each in loop if each[0] not in loads]
    parts = list(batched(worked, math.ceil(len(worked) / math.ceil(len(worked) / _NODES_A_PASS))))
    last_read = {x: n for n, part in enumerate(parts) for _, each in part for x in each.operands}
    passes, free, length = [], list[tuple[int, ...]](), 0
    for number, part in enumerate(parts):
        work, unloaded = [], dict(loads)
        for node, operation in part:
            for operand in operation.operands:
                if load := unloaded.pop(operand, None):
                    work.append((operand, load))
                    if load.detail[0] == SPARE and last_read[operand] == number:
                        free.append(load.detail)
            work.append((node, operation))
            if last_read.get(node, number) > number:
                if not free:
                    free.append((SPARE, length, LANES))
                    length += pieces * LANES
                loads[node] = Operation("load", operation.width, (), place := free.pop())
                work.append((_NO_NODE, Operation("store", operation.width, (node,), place)))
        passes.append(work)
    return passes, length
