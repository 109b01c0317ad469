"""The Ops that repeat a step through time at some sites, forwards and backwards."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Constant, graph_inputs, graph_replace
from pytensor.graph.traversal import toposort

from malariafit.arrays import Shape, Tensor, Tensors
from malariafit.backend.machine_code import MachineCode, has_wide_registers
from malariafit.ops import stepping
from malariafit.ops.addresses import AddressOf
from malariafit.ops.kernel import KernelOp
from malariafit.programs.step_code import StepCode, in_whole_vectors
from malariafit.programs.vectors import LANES

type Shapes = Mapping[str, tuple[int, ...]]
type Lookup = Callable[[str], Tensor]
type Step = Callable[[Tensors, Tensors, Lookup], tuple[Tensors, Tensors]]

# States that would not stay in a processor's cache are quicker to work out again.
_MOST_NUMBERS_KEPT = 2_000_000


class TimeLoop:
    """A step, made ready once, to run at any sites from any state under any drivers.

    Parameters
    ----------
    step
        Maps (state, drivers, a lookup of parameters) to (next state, records). Whatever depends on
        parameters alone is worked out before the loop.
    state, drivers
        The shape of each, for one site and one step. State that it does not return is dropped.
        State with three axes is cut into pieces along the second. The step sees one piece, and
        sums over all of them by `TotalOfPieces`.
    """

    def __init__(self, step: Step, state: Shapes, drivers: Shapes) -> None:
        first, count, last = max((shape for shape in state.values() if len(shape) == 3), key=_size)
        # So many vectors of a field keep a processor's pipes full, and fit its registers.
        most = max((4 if has_wide_registers() else 1) * LANES // (first * last), 1)
        each = max(size for size in range(1, most + 1) if count % size == 0)
        self._pieces, self._drivers, self._parameters = (
            count // each,
            _aligned(drivers),
            dict[str, Tensor](),
        )
        now = {
            name: pt.tensor(shape=(shape[0], each, shape[2]) if len(shape) == 3 else shape)
            for name, shape in _aligned(state).items()
        }
        given = {name: pt.tensor(shape=shape) for name, shape in self._drivers.items()}
        following, records = step(
            now, given, lambda x: self._parameters.setdefault(x, pt.dscalar())
        )

        self.state = {name: state[name] for name in now if name in following}
        self._piece = {name: now[name].type.shape for name in self.state if now[name].ndim == 3}
        self._rest = {name: state[name] for name in self.state if name not in self._piece}
        piece, rest = ([following[name] for name in names] for names in (self._piece, self._rest))
        self._fixed = _invariants(
            [*piece, *rest, *records.values()], [*now.values(), *given.values()]
        )
        self._fixed.sort(key=lambda each: _size(each.type.shape) % LANES != 0)
        self._code = StepCode(
            (
                [now[x] for x in self._piece],
                [now[x] for x in self._rest],
                [*self._fixed, *given.values()],
            ),
            (piece, rest, [*records.values()]),
            self._pieces,
        )
        self._records = dict(zip(records, self._code.record_shapes, strict=True))

    def __call__(
        self,
        state: Tensors,
        drivers: Tensors,
        parameter: Lookup,
        steps: Tensor,
        length: int,
        *,
        for_gradient: bool,
    ) -> tuple[Tensors, Tensors]:
        """Return the last state, and the records.

        The first axis of everything is the site, and the last of drivers and records is time. A
        driver broadcasts along any axis. Each site takes its own `steps`, up to `length`.
        """
        steps = pt.as_tensor_variable(steps)
        (sites,) = steps.type.shape
        values = {
            symbol: pt.as_tensor_variable(parameter(x)) for x, symbol in self._parameters.items()
        }
        free = {symbol for symbol, value in values.items() if not isinstance(value, Constant)}
        is_free = [not free.isdisjoint(graph_inputs([each])) for each in self._fixed]
        replaced = {symbol: value.astype("float64") for symbol, value in values.items()}
        fixed = graph_replace(self._fixed, replaced, strict=False)

        lasting = [_flat(each, (sites, *each.type.shape)) for each in fixed]
        series, links = [pt.zeros((sites, 1, length))], [np.empty((2, 0), dtype=np.int64)]
        for name, shape in self._drivers.items():
            driver = pt.as_tensor_variable(drivers[name]).astype("float64")
            *own, times = driver.type.shape[1:]
            if times > 1:
                rows = sum(each.type.shape[1] for each in series) + np.arange(_size(own))
                places = sum(each.type.shape[1] for each in lasting) + np.arange(_size(shape))
                links.append(np.array([places, np.broadcast_to(rows.reshape(own), shape).ravel()]))
                series.append(_flat(driver, (sites, *own, length)).reshape((sites, -1, length)))
            lasting.append(_flat(pt.zeros(()) if times > 1 else driver[..., 0], (sites, *shape)))

        first = self._joined(state, sites)
        is_kept = for_gradient and length * _size(first.type.shape) < _MOST_NUMBERS_KEPT
        kept = length + 1 if is_kept else 0, in_whole_vectors(first.type.shape[1]) // 2
        pullback = self._code.pullback((*is_free, *[True] * len(self._drivers)))
        last, records, _ = _Forward(pullback, sum(map(_size, self._records.values())), kept)(
            first,
            pt.concatenate(series, axis=1),
            pt.concatenate(lasting, axis=1),
            np.hstack(links),
            steps,
            AddressOf(self._code.step)(),
        )
        return self._parted(last), _split(records, self._records)

    def _joined(self, state: Tensors, sites: int) -> Tensor:
        """Return each site's state as one vector: piece after piece, and then the rest."""
        rows, fields = sites * self._pieces, []
        for name, (first, each, last) in self._piece.items():
            field = pt.broadcast_to(state[name], (sites, *self.state[name]))
            field = field.reshape((sites, first, self._pieces, each, last)).swapaxes(1, 2)
            fields.append(field.reshape((rows, first * each * last)))
        size = sum(map(_size, self._piece.values()))
        pieces = pt.concatenate([*fields, np.zeros((rows, in_whole_vectors(size) - size))], axis=1)
        rest = [_flat(state[name], (sites, *shape)) for name, shape in self._rest.items()]
        return pt.concatenate(
            [pieces.reshape((sites, self._pieces * in_whole_vectors(size))), *rest], axis=1
        )

    def _parted(self, joined: Tensor) -> Tensors:
        sites, stride = (
            joined.type.shape[0],
            in_whole_vectors(sum(map(_size, self._piece.values()))),
        )
        pieces = joined[:, : self._pieces * stride].reshape((sites * self._pieces, stride))
        fields = {
            name: field.reshape((sites, self._pieces, *self._piece[name]))
            .swapaxes(1, 2)
            .reshape((sites, *self.state[name]))
            for name, field in _split(pieces, self._piece).items()
        }
        return fields | _split(joined[:, self._pieces * stride :], self._rest)


def _size(shape: Iterable[int]) -> int:
    return math.prod(shape)


def _aligned(shapes: Shapes) -> Shapes:
    """Put whole vectors first, so that none straddles two lines of the cache."""
    return dict(sorted(shapes.items(), key=lambda item: _size(item[1]) % LANES != 0))


def _flat(values: Tensor, shape: tuple[int, ...]) -> Tensor:
    return pt.broadcast_to(values, shape).reshape((shape[0], _size(shape[1:])))


def _split(joined: Tensor, shapes: Shapes) -> dict[str, Tensor]:
    parts, first, (sites, _, *times) = {}, 0, joined.type.shape
    for name, shape in shapes.items():
        parts[name] = joined[:, first : first + _size(shape)].reshape((sites, *shape, *times))
        first += _size(shape)
    return parts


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


class _Forward(KernelOp):
    __props__ = ("pullback_name", "record_size", "kept")  # type: ignore[assignment]
    run = staticmethod(stepping.forward)
    index_inputs = (3,)

    def __init__(self, pullback: MachineCode, record_size: int, kept: tuple[int, int]) -> None:
        self._pullback, self.pullback_name = pullback, pullback.name
        self.record_size, self.kept = record_size, kept

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        (sites, size), (_, _, length) = shapes[:2]
        return [(sites, size), (sites, self.record_size, length), (sites, *self.kept)]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        seeds = [
            pt.zeros_like(output) if isinstance(seed.type, DisconnectedType) else seed
            for output, seed in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        gradients = _Backward()(*inputs, AddressOf(self._pullback)(), outputs[2], *seeds)
        return [*gradients, *(grad_undefined(self, n, inputs[n]) for n in range(3, len(inputs)))]


class _Backward(KernelOp):
    run = staticmethod(stepping.backward)
    index_inputs = (3,)

    def output_shapes(self, *shapes: Shape) -> Sequence[Shape]:
        return shapes[:3]
