"""One Op that takes an ageing population through time, and one that goes back for its gradient.

A step is `ops.ageing`, and then a program for the machine. So the two kernels here serve every
model, whatever its mechanisms and sizes. The way back starts again from checkpoints.

The step's memory begins with its inputs and outputs::

    mixed fields, their changes, other state, drivers, fixed values | next state, records

Its pullback takes those inputs and a seed for each output, and gives a gradient for each input.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort

from malariafit.arrays import Floats, Indices, Shape, Tensor, Tensors
from malariafit.ops.ageing import Layout, age, age_adjoint
from malariafit.ops.kernel import KernelOp, inlined, kernel
from malariafit.ops.lanes import WIDTH
from malariafit.programs.fusing import fuse_products
from malariafit.programs.gradients import pull_back
from malariafit.programs.linking import Program
from malariafit.programs.lowering import Lowering
from malariafit.programs.machine import from_tables, run
from malariafit.programs.tape import Cells, Tape

type Step = Callable[[Tensors, Tensors, Tensors], tuple[Tensors, Tensors]]

# A run keeps every state, or as many as fit in about 25 MB.
_MOST_NUMBERS_KEPT = 3_000_000


class TimeLoop:
    """A step, made ready once, to run from any state under any series of drivers.

    Parameters
    ----------
    step
        Maps (state, each field's change by ageing, drivers) to (next state, records). It may read
        other tensors too, and whatever depends on those alone is worked out before the loop.
    state, drivers
        Examples, for their names and shapes. A driver's first axis is time. The driver `mixing`
        is that of `ops.ageing`.
    shares, levels
        The names of the fields in the state: those that are shares, and the others.
    stencil
        From `ops.ageing.stencil`.
    """

    def __init__(
        self,
        step: Step,
        state: Tensors,
        drivers: Tensors,
        *,
        shares: Sequence[str],
        levels: Sequence[str],
        stencil: Floats,
    ) -> None:
        fields = [*shares, *levels]
        now = {name: _like(state[name]) for name in dict.fromkeys([*fields, *state])}
        ageing = {name: _like(state[name]) for name in fields}
        driven = {name: _like(drivers[name][0]) for name in dict.fromkeys(["mixing", *drivers])}
        following, records = step(now, ageing, driven)

        others = list(now.values())[len(fields) :]
        varying = [*(now[name] for name in fields), *ageing.values(), *others, *driven.values()]
        self._outputs = [*(following[name] for name in now), *records.values()]
        # Padding comes first and whole lanes last, so that those and the outputs are aligned.
        fixed = sorted(_invariants(self._outputs, varying), key=lambda x: _size(x) % WIDTH == 0)
        padding = np.zeros(WIDTH - sum(map(_size, [*varying, *fixed])) % WIDTH)
        self._inputs = [*varying, pt.tensor(shape=padding.shape), *fixed]
        self._fixed = pt.concatenate([padding, *(each.ravel() for each in fixed)])
        self._state, self._driver_names, self._stencil = now, list(driven), stencil
        self._layout = [len(fields), len(shares), driven["mixing"].type.shape[0]]

        tape, given, results = self._on_tape()
        self.forward = Program(tape, given, results).tables()
        self._record_shapes = dict(zip(records, map(np.shape, results[len(now) :]), strict=True))
        self.record_size = sum(map(math.prod, self._record_shapes.values()))

    def __call__(
        self, state: Tensors, drivers: Tensors, *, checkpoints: bool = True
    ) -> tuple[Tensors, Tensors]:
        """Return the last state, and each record with time as its first axis.

        Without `checkpoints` the run takes less time and memory, and its gradient more.
        """
        steps = drivers["mixing"].type.shape[0]
        shapes = {name: each.type.shape for name, each in self._state.items()}
        first = pt.concatenate([pt.broadcast_to(state[n], s).ravel() for n, s in shapes.items()])
        rows = pt.concatenate([drivers[n].reshape((steps, -1)) for n in self._driver_names], axis=1)
        numbers = steps * sum(map(math.prod, shapes.values()))
        spacing = math.ceil(numbers / _MOST_NUMBERS_KEPT) if checkpoints else steps
        sizes = [*self._layout, self.record_size, spacing]
        last, records, _ = _Forward(self, math.ceil(steps / spacing))(
            first, rows, self._fixed, self._stencil, sizes, *self.forward
        )
        return _split(last, shapes), _split(records, self._record_shapes, steps)

    @cached_property
    def backward(self) -> list[Any]:
        """The pullback's tables, which are made only if a gradient is taken."""
        tape, given, results = self._on_tape()
        seeds, product = [tape.new(cells.shape) for cells in results], tape.zeros(())
        for cells, seed in zip(results, seeds, strict=True):
            tape.add_into(product, cells, seed)
        gradients = pull_back(tape, product, given)
        return Program(tape, [*given, *seeds], gradients).tables()

    def _on_tape(self) -> tuple[Tape, list[Cells], list[Cells]]:
        tape = Tape()
        given = [tape.new(each.type.shape) for each in self._inputs]
        results = Lowering(tape, dict(zip(self._inputs, given, strict=True)))(self._outputs)
        fuse_products(tape, results)
        return tape, given, results


def _like(example: Tensor) -> Tensor:
    return pt.tensor(dtype="float64", shape=example.type.shape)


def _size(tensor: Tensor) -> int:
    return int(math.prod(tensor.type.shape))


def _invariants(outputs: Sequence[Tensor], varying: Iterable[Tensor]) -> list[Tensor]:
    """Return what a step reads that is the same in every step, and yet is not a constant."""
    changing, known = set(varying), set()
    found: dict[Tensor, None] = {}
    for node in toposort(outputs):
        unknown = [x for x in node.inputs if not (isinstance(x, Constant) or x in known)]
        if not unknown:
            known.update(node.outputs)
        elif not changing.isdisjoint(unknown):
            found |= dict.fromkeys(x for x in unknown if x not in changing)
            changing.update(node.outputs)
    return list(found)


def _split(joined: Tensor, shapes: Mapping[str, tuple[int, ...]], *leading: int) -> Tensors:
    parts, first = {}, 0
    for name, shape in shapes.items():
        part = joined[..., first : first + math.prod(shape)]
        parts[name] = part.reshape((*leading, *shape))
        first += math.prod(shape)
    return parts


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _fill(
    layout: Layout, stencil: Floats, state: Floats, driver: Floats, memory: Floats, edges: Floats
) -> None:
    """Put in memory the inputs that differ from step to step."""
    aged = layout.fields * stencil.shape[1]
    age(layout, stencil, driver, state, memory, edges)
    _copy(state[aged:], memory[2 * aged :])
    _copy(driver, memory[aged + len(state) :])


@kernel
def _forward(
    first_state: Floats,
    drivers: Floats,
    fixed: Floats,
    stencil: Floats,
    sizes: Indices,
    blank_memory: Floats,
    instructions: Indices,
    factors: Floats,
    rows: Indices,
    last_state: Floats,
    records: Floats,
    checkpoints: Floats,
) -> None:
    layout, record_size, spacing = Layout(sizes[0], sizes[1], sizes[2]), sizes[3], sizes[4]
    steps, state_size = len(drivers), len(first_state)
    code, memory = from_tables(blank_memory, instructions, factors, rows)
    fixed_at = layout.fields * stencil.shape[1] + state_size + drivers.shape[1]
    _copy(fixed, memory[fixed_at:])
    outputs = memory[fixed_at + len(fixed) :]
    state, record = outputs[:state_size], outputs[state_size : state_size + record_size]
    _copy(first_state, state)

    edges = np.zeros((layout.fields + 1, stencil.shape[1] + WIDTH))
    for n in range(steps):
        if n % spacing == 0:
            _copy(state, checkpoints[n // spacing])
        _fill(layout, stencil, state, drivers[n], memory, edges)
        run(code, memory)
        _copy(record, records[n])
    _copy(state, last_state)


@kernel
def _backward(
    checkpoints: Floats,
    drivers: Floats,
    fixed: Floats,
    stencil: Floats,
    sizes: Indices,
    blank_memory: Floats,
    instructions: Indices,
    factors: Floats,
    rows: Indices,
    blank_reverse_memory: Floats,
    reverse_instructions: Indices,
    reverse_factors: Floats,
    reverse_rows: Indices,
    d_last_state: Floats,
    d_records: Floats,
    d_first_state: Floats,
    d_drivers: Floats,
    d_fixed: Floats,
) -> None:
    layout, record_size, spacing = Layout(sizes[0], sizes[1], sizes[2]), sizes[3], sizes[4]
    steps, state_size = len(drivers), len(d_last_state)
    code, memory = from_tables(blank_memory, instructions, factors, rows)
    reverse_code, reverse = from_tables(
        blank_reverse_memory, reverse_instructions, reverse_factors, reverse_rows
    )
    aged = layout.fields * stencil.shape[1]
    fixed_at = aged + state_size + drivers.shape[1]
    given = fixed_at + len(fixed)
    _copy(fixed, memory[fixed_at:])
    _copy(fixed, reverse[fixed_at:])
    d_state, d_record = reverse[given : given + state_size], reverse[given + state_size :]
    gradients = reverse[given + state_size + record_size :]
    fixed_gradients = gradients[fixed_at:]
    _copy(d_last_state, d_state)

    edges = np.zeros((layout.fields + 1, stencil.shape[1] + WIDTH))
    d_edges = np.zeros((layout.fields + 1, stencil.shape[1] + WIDTH))
    states = np.empty((spacing, state_size))
    d_fixed.fill(0.0)
    for segment in range(len(checkpoints) - 1, -1, -1):
        first = segment * spacing
        count = min(spacing, steps - first)
        _copy(checkpoints[segment], states[0])
        for n in range(count - 1):
            _fill(layout, stencil, states[n], drivers[first + n], memory, edges)
            run(code, memory)
            _copy(memory[given : given + state_size], states[n + 1])
        for n in range(count - 1, -1, -1):
            state, driver, d_driver = states[n], drivers[first + n], d_drivers[first + n]
            _fill(layout, stencil, state, driver, reverse, edges)
            _copy(d_records[first + n], d_record)
            run(reverse_code, reverse)
            _copy(gradients[2 * aged : aged + state_size], d_state[aged:])
            _copy(gradients[aged + state_size : fixed_at], d_driver)
            for i in range(len(fixed)):
                d_fixed[i] += fixed_gradients[i]
            age_adjoint(
                layout,
                stencil,
                driver,
                state,
                reverse,
                edges,
                gradients,
                d_driver,
                d_state,
                d_edges,
            )
    _copy(d_state, d_first_state)


class _Forward(KernelOp):
    __props__ = ("loop", "checkpoints")  # type: ignore[assignment]
    run = staticmethod(_forward)
    index_inputs = (4, 6, 8)

    def __init__(self, loop: TimeLoop, checkpoints: int) -> None:
        self.loop, self.checkpoints = loop, checkpoints

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        (state_size,), (steps, _) = shapes[:2]
        return [(state_size,), (steps, self.loop.record_size), (self.checkpoints, state_size)]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        seeds = [
            pt.zeros_like(output) if isinstance(seed.type, DisconnectedType) else seed
            for output, seed in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        gradients = _Backward()(outputs[2], *inputs[1:], *self.loop.backward, *seeds)
        return [*gradients, *(grad_undefined(self, n, inputs[n]) for n in range(3, len(inputs)))]


class _Backward(KernelOp):
    run = staticmethod(_backward)
    index_inputs = (4, 6, 8, 10, 12)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return [shapes[0][1:], shapes[1], shapes[2]]
