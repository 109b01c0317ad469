"""One pass over memory in place of two, where a product is only ever added to something."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from malariafit.programs.machine import Opcode
from malariafit.programs.tape import POSITION_BITS, Cells, Instruction, Tape, buffers_of


def fuse_products(tape: Tape, results: Sequence[Cells]) -> None:
    """Let each sum form its own product. The step that did so before is left unneeded."""
    steps = tape.needed_for(results)
    readers = Counter(buffer for step in steps for buffer in step.reads)
    readers.update(buffer for cells in results for buffer in buffers_of(cells))
    products: dict[int, Instruction] = {}
    fused = {}

    def product_in(cells: Cells, sum_: Instruction) -> Instruction | None:
        buffer = int(cells.flat[0]) >> POSITION_BITS
        found = products.get(buffer)
        if found and readers[buffer] == 1 and np.array_equal(found.out, cells):
            return found if cells.size == sum_.out.size else None
        return None

    for step in steps:
        if not isinstance(step, Instruction) or step.opcode > Opcode.DIVIDE:
            continue
        if step.c is tape.zero:
            products[next(iter(step.writes))] = step
        elif step.opcode == Opcode.MULTIPLY and step.b is tape.one:
            can_swap = step.factor == 1 and step.c is not step.out
            for term, rest in [(step.a, step.c), (step.c, step.a)][: 1 + can_swap]:
                if product := product_in(term, step):
                    factor = step.factor * product.factor
                    operands = product.a, product.b, rest
                    fused[step] = Instruction(product.opcode, step.out, *operands, factor)
                    break
    tape.steps = [fused.get(step, step) for step in tape.steps]  # type: ignore[arg-type]
