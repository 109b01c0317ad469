"""Turning a graph into a function, by the route that gives the answer soonest."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numba
import pytensor
from llvmlite.binding import Linkage
from numba.core.compiler import Compiler
from numpy.typing import ArrayLike
from pytensor.compile import In, SharedVariable
from pytensor.compile.maker import FunctionMaker
from pytensor.compile.mode import Mode
from pytensor.graph import clone, graph_inputs, graph_replace
from pytensor.graph.fg import FrozenFunctionGraph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.vm import VMLinker
from pytensor.tensor import TensorConstant

from malariafit.ops.graph_cache import remembered
from malariafit.ops.kernel import Floats, Tensor

type Graph = tuple[Sequence[Tensor], Sequence[Tensor]]  # inputs and outputs
type Prepare = Callable[[Sequence[Tensor], Sequence[Tensor]], Graph]

# Node by node in Python, with no rewriting: ready at once, and about a millisecond a call.
INTERPRETED = Mode(VMLinker(use_cloop=False, c_thunks=False), optimizer="merge")


def interpret(inputs: Sequence[Tensor], outputs: Any, **settings: Any) -> Callable[..., Any]:
    """Return a function for a graph that is called too seldom to be worth compiling."""
    with pytensor.config.change_flags(cxx=""):  # or the inside of a scan is compiled to C
        function: Callable[..., Any] = pytensor.function(
            list(inputs), outputs, mode=INTERPRETED, on_unused_input="ignore", **settings
        )
    return function


class Compiled:
    """A graph as machine code. Its rewriting and its code are both cached on disk.

    `prepare` turns the graph into the one to be compiled, so that its work is cached too. It
    must be picklable, and read nothing but its arguments.
    """

    def __init__(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], prepare: Prepare | None = None
    ) -> None:
        shared = [each for each in graph_inputs(outputs) if isinstance(each, SharedVariable)]
        if fixed := {each: each.type.make_constant(each.get_value()) for each in shared}:
            outputs = graph_replace(outputs, fixed)
        self._graph = remembered(partial(_rewritten, prepare), inputs, outputs)

    def __getstate__(self) -> dict[str, Any]:
        return {"_graph": self._graph}

    def __call__(self, *values: ArrayLike) -> tuple[Floats, ...]:
        arrays = zip(self._graph.inputs, values, strict=True)
        return self.native(*(variable.type.filter(value) for variable, value in arrays))

    @cached_property
    def native(self) -> Callable[..., tuple[Floats, ...]]:
        """The Numba function, which frees the GIL and checks nothing."""
        # PyTensor's linker wraps this function in another to cache it, and so compiles it twice.
        from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

        function, key = numba_funcify_and_cache_key(self._graph)
        graph = function.py_func
        cacheable = compile_numba_function_src(
            graph.__source__, graph.__name__, graph.__globals__, cache_key=key and f"flat_{key}"
        )
        native: Callable[..., tuple[Floats, ...]] = numba.njit(
            cacheable, nogil=True, cache=bool(key), pipeline_class=_CallsOnly
        )
        return native


def _rewritten(
    prepare: Prepare | None, inputs: Sequence[Tensor], outputs: Sequence[Tensor]
) -> FrozenFunctionGraph:
    if prepare is not None:
        inputs, outputs = prepare(inputs, outputs)
    inputs, outputs = clone(list(inputs), list(outputs))
    maker = FunctionMaker([*map(In, inputs)], outputs, "NUMBA", on_unused_input="ignore")
    graph = maker.fgraph.freeze()
    for constant in (each for each in graph.variables if isinstance(each, TensorConstant)):
        # The machine code is found by its constants' strides too, and pickling resets those.
        constant.data = constant.data.copy(order="A")
    return graph


class _CallsOnly(Compiler):  # type: ignore[misc]
    """Compiles a function that only calls others, without optimising those a second time."""

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)
        library.enable_object_caching()

        def keep_callees_private() -> None:
            # Otherwise a first run calls other copies of them, whose last bits can differ.
            for function in library._final_module.functions:
                if not function.is_declaration and function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal

        library._optimize_final_module = keep_callees_private
        self.state.library = library
        return super().define_pipelines()
