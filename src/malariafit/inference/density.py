"""A PyMC model's log density as a function of one unconstrained vector, free of the GIL."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import graph_replace, rewrite_graph, vectorize_graph

from malariafit.errors import MECHANISM_REMEDY, ModelError
from malariafit.inference.warps import Warp
from malariafit.ops.compiling import Compiled, Graph, interpret
from malariafit.ops.kernel import Floats, Tensor

_START_ATTEMPTS = 100
_SCAN_STEPS = np.linspace(-7, 7, 29)
_SCANS = 2
_LOG = "_log__"
_REWRITES = ["local_check_parameter_to_ninf_switch", "canonicalize", "stabilize"]


class Density:
    """The log posterior on the scale that samplers move on (log or logit where bounded).

    Each observed row has a weight, which is 1 unless the row is left out. So the refits of a
    cross-validation share one compiled function. `warps` apply where their parameters are free
    and on the log scale. Given `only_priors`, it is the likelihood times just those priors,
    with no Jacobian. If `counts_vary`, the rows' counts follow their weights, so that the many
    datasets of a calibration share the compiled function too.
    """

    def __init__(
        self,
        model: pm.Model,
        *,
        with_gradient: bool,
        warps: Sequence[Warp] = (),
        scanned: Collection[str] = (),
        only_priors: Collection[str] | None = None,
        counts_vary: bool = False,
    ) -> None:
        self.model = model
        starts = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        centres = interpret([], starts)()
        shapes = {rv.name: each.shape for rv, each in zip(model.free_RVs, centres, strict=True)}
        self.centre: Floats = np.concatenate([centre.ravel() for centre in centres])
        elements = [(name, index) for name in shapes for index in np.ndindex(shapes[name])]
        self.axes = [
            f"{model.rvs_to_values[model[name]].name}{list(index) or ''}"
            for name, index in elements
        ]
        self._scanned = [axis for axis, (name, _) in enumerate(elements) if name in scanned]
        self._logs = {name: axis for axis, (name, index) in enumerate(elements) if not index}
        warps = [
            warp
            for warp in warps
            if self._logs.keys() >= set(warp.names) and warp.names[0] + _LOG in self.axes
        ]
        for warp in warps:
            self.axes[self._logs[warp.names[0]]] = f"{warp.names[0]}_warped"
        self._coordinates = _Coordinates(shapes, warps)
        counts = [model.rvs_to_values[rv].eval() for rv in model.observed_RVs]
        self.row_weights: Floats = np.ones(sum(each.size for each in counts))
        if counts_vary:
            self.row_weights = np.concatenate([self.row_weights, *map(np.ravel, counts)])
        weights = pt.tensor("weights", shape=self.row_weights.shape)
        pieces = _split(weights, [each.shape for each in counts] * (1 + counts_vary))
        total = _log_density(model, pieces[: len(counts)], only_priors)
        if counts_vary:
            observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
            varied = zip(observed, pieces[len(counts) :], strict=True)
            total = graph_replace(total, {old: new.astype(old.dtype) for old, new in varied})
        self._graph = Compiled(
            [*self._values(), weights], [total], partial(self._coordinates.of_vector, with_gradient)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "native"}

    @cached_property
    def native(self) -> Callable[[Floats, Floats], tuple[Floats, ...]]:
        """The Numba function from (position, row weights) to (log density[, gradient])."""
        native: Callable[[Floats, Floats], tuple[Floats, ...]] = self._graph.native
        native(self.centre, self.row_weights)  # compiles it
        return native

    def __call__(self, position: Floats) -> tuple[Floats, ...]:
        return self.native(position, self.row_weights)

    def keeping(self, rows: ArrayLike) -> Self:
        """Return the density of the rows marked 1, in the order of the observed variables."""
        other = copy.copy(self)
        other.native = self.native
        other.row_weights = np.asarray(rows, dtype=float)
        return other

    def dispersed_start(self, rng: np.random.Generator) -> Floats:
        """Return the priors' centre, moved by up to 1 along every unconstrained axis.

        If any parameter is `scanned`, each is then drawn in turn from a grid, a wide one for
        those, in proportion to the density.
        """
        for _ in range(_START_ATTEMPTS):
            position = self.centre + rng.uniform(-1, 1, len(self.centre))
            if all(np.all(np.isfinite(result)) for result in self(self._warped(position))):
                return self._warped(self._scan(position, rng))
        raise ModelError(
            "The data are impossible, or a mechanism gives no number, near the priors' centre. "
            + MECHANISM_REMEDY
        )

    def _warped(self, position: Floats) -> Floats:
        """Return the samplers' coordinates from PyMC's."""
        logs, warped = {name: position[axis] for name, axis in self._logs.items()}, position.copy()
        for warp in self._coordinates.warps:
            warped[self._logs[warp.names[0]]] = warp.from_log(logs)
        return warped

    def _scan(self, position: Floats, rng: np.random.Generator) -> Floats:
        # The other parameters move too: far from the data, they can favour the poorer mode.
        others = [axis for axis in range(len(position)) if axis not in self._scanned]
        for axis in [*self._scanned, *others, *self._scanned] * _SCANS if self._scanned else ():
            steps = _SCAN_STEPS / (1 if axis in self._scanned else 4)
            tries = np.tile(position, (len(steps), 1))
            tries[:, axis] += steps
            heights = np.nan_to_num([self(self._warped(each))[0] for each in tries], nan=-np.inf)
            position = tries[np.argmax(heights + rng.gumbel(size=len(heights)))]
        return position

    def constrain(self, positions: Floats) -> dict[str, Floats]:
        """Return each free variable's draws on its own scale, from (draw, coordinate) positions."""
        position, batch = pt.dvector(), pt.dmatrix()
        variables = self.model.replace_rvs_by_values(self.model.free_RVs)
        values, _ = self._coordinates.unwarped(self._coordinates.split(position))
        single = graph_replace(variables, dict(zip(self._values(), values, strict=True)))
        draws = interpret([batch], vectorize_graph(single, {position: batch}))(positions)
        return {rv.name: draw for rv, draw in zip(self.model.free_RVs, draws, strict=True)}

    def _values(self) -> list[Tensor]:
        return [self.model.rvs_to_values[rv] for rv in self.model.free_RVs]


def _log_density(
    model: pm.Model, weights: Sequence[Tensor], only_priors: Collection[str] | None
) -> Tensor:
    weight_of = dict(zip(model.observed_RVs, weights, strict=True))
    variables = model.basic_RVs + model.potentials
    if only_priors is not None:
        variables = [rv for rv in variables if rv not in model.free_RVs or rv.name in only_priors]
    terms = model.logp(variables, sum=False, jacobian=only_priors is None)
    return sum((t * weight_of.get(rv, 1)).sum() for rv, t in zip(variables, terms, strict=True))


@dataclass(frozen=True)
class _Coordinates:
    """How the samplers' one vector stands for PyMC's value variables, which have these shapes."""

    shapes: Mapping[str, tuple[int, ...]]
    warps: Sequence[Warp]

    def split(self, position: Tensor) -> list[Tensor]:
        return _split(position, list(self.shapes.values()))

    def unwarped(self, coordinates: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
        """Return PyMC's values from the samplers' own, with the log of the Jacobian."""
        logs = dict(zip(self.shapes, coordinates, strict=True))
        values, log_slope = dict(logs), pt.zeros(())
        for warp in self.warps:
            values[warp.names[0]], term = warp.to_log(logs[warp.names[0]], logs)
            log_slope += term
        return list(values.values()), log_slope

    def of_vector(
        self, with_gradient: bool, inputs: Sequence[Tensor], outputs: Sequence[Tensor]
    ) -> Graph:
        """Turn a log density of (*values, weights) into one of (position, weights)."""
        *variables, weights = inputs
        total = rewrite_graph(outputs[0], include=_REWRITES, clone=True)
        coordinates = [variable.type() for variable in variables]
        values, log_slope = self.unwarped(coordinates)
        total = graph_replace(total, dict(zip(variables, values, strict=True)), strict=False)
        results = [total + log_slope]
        if with_gradient:
            slopes = pt.grad(results[0], coordinates, disconnected_inputs="ignore")
            results.append(pt.concatenate([slope.ravel() for slope in slopes]))
        position = pt.tensor("position", shape=(sum(map(math.prod, self.shapes.values())),))
        pieces = dict(zip(coordinates, self.split(position), strict=True))
        return [position, weights], graph_replace(results, pieces)


def _split(vector: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[Tensor]:
    pieces, start = [], 0
    for shape in shapes:
        size = math.prod(shape)
        pieces.append(vector[start : start + size].reshape(shape) if shape else vector[start])
        start += size
    return pieces
