"""Rewritten graphs, kept on disk. PyTensor caches machine code, but rewrites on every run."""

import io
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pytensor
from pytensor.graph import Constant
from pytensor.graph.fg import FrozenFunctionGraph
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import Scratchpad

from malariafit.errors import InputError
from malariafit.files import replacing
from malariafit.ops.kernel import Tensor

type Rewrite = Callable[[Sequence[Tensor], Sequence[Tensor]], FrozenFunctionGraph]

_MOST_KEPT = 500  # of up to about a megabyte each
_LIBRARIES = ("pytensor", "pymc", "numpy", "scipy")
_KNOWN_CODE = ("malariafit", *_LIBRARIES, "builtins", "functools", "collections", "copyreg")


def remembered(
    rewrite: Rewrite, inputs: Sequence[Tensor], outputs: Sequence[Tensor]
) -> FrozenFunctionGraph:
    """Return ``rewrite(inputs, outputs)``, from the disk if it has been done before.

    The result must follow from the graph and from what pickling `rewrite` records.
    """
    try:
        key = _key(rewrite, inputs, outputs)
    except (pickle.PicklingError, AttributeError, TypeError):
        return rewrite(inputs, outputs)
    path = Path(pytensor.config.base_compiledir) / "malariafit" / f"{key}.graph"
    with suppress(Exception):  # a file that is missing or damaged is made again
        found: FrozenFunctionGraph = pickle.loads(path.read_bytes())
        with suppress(OSError):
            path.touch()
        return found
    rewritten = rewrite(inputs, outputs)
    with suppress(OSError, InputError):
        _keep(rewritten, path)
    return rewritten


def _keep(graph: FrozenFunctionGraph, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, temporary.open("wb") as file:
        _WithoutTraces(file).dump(graph)
    newest_first = sorted(path.parent.glob("*.graph"), key=lambda each: -each.stat().st_mtime)
    for unused in newest_first[_MOST_KEPT:]:
        unused.unlink()


def _key(rewrite: Rewrite, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> str:
    position = {variable: n for n, variable in enumerate(inputs)}

    def place(variable: Tensor) -> Tensor:
        return variable if isinstance(variable, Constant) else position[variable]

    steps = []
    for node in toposort(outputs, blockers=inputs):
        steps.append((node.op, [*map(place, node.inputs)], [each.type for each in node.outputs]))
        position |= {variable: len(position) + n for n, variable in enumerate(node.outputs)}
    ends = [variable.type for variable in inputs], [*map(place, outputs)]
    _Describer(description := io.BytesIO()).dump((_code_fingerprint(), rewrite, steps, ends))
    return sha256(description.getvalue()).hexdigest()


@cache
def _code_fingerprint() -> str:
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return f"{sha256(source).hexdigest()} {[*map(version, _LIBRARIES)]}"


class _WithoutTraces(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        return (Scratchpad, ()) if isinstance(value, Scratchpad) else NotImplemented


class _Describer(_WithoutTraces):
    """Writes what sets a graph's result, and refuses code whose changes it could not see."""

    def persistent_id(self, value: object) -> str | None:
        # Pickle would also record which equal values are one object, and that varies between runs.
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            digest = sha256(value.tobytes()).hexdigest()
            return f"{type(value)} {value.dtype} {value.shape} {digest}"
        return repr(value) if isinstance(value, str | np.dtype) else None

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, Constant):
            return tuple, ((value.type, value.data),)
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(value)
        return super().reducer_override(value)
