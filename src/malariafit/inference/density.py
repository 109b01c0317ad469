"""A PyMC model's log density as a function of one unconstrained vector, free of the GIL."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import graph_inputs, graph_replace
from pytensor.tensor.sharedvar import TensorSharedVariable

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.backend.pymc_adapter import initial_values, log_density_terms
from malariafit.errors import MECHANISM_REMEDY, ModelError
from malariafit.inference.posterior import element_names
from malariafit.inference.structure import Curves, Strength, Structure
from malariafit.inference.warps import Warp
from malariafit.programs.functions import Compiled

_START_ATTEMPTS = 100
_WIDE_STEPS, _NARROW_STEPS = np.linspace(-7, 7, 29), np.linspace(-1.75, 1.75, 7)
_SCANS = 2
_LOG = "_log__"


class Density:
    """The log posterior on the scale that samplers move on (log or logit where bounded).

    Each observed row has a weight, which is 1 unless the row is left out, as in the refits of a
    cross-validation. `warps` apply where their parameters are free and on the log scale. Given
    `only_priors`, it is the likelihood times just those priors, with no Jacobian. Chains start
    about the priors' means, or any `centres`.

    Attributes
    ----------
    program
        From a position and the rows' weights to the log density and any gradient.
    is_native
        False if the model has an Op that the machine lacks, so that PyTensor compiled it.
    """

    def __init__(
        self,
        model: pm.Model,
        *,
        with_gradient: bool,
        warps: Sequence[Warp] = (),
        scanned: Collection[str] = (),
        centres: Mapping[str, Floats] | None = None,
        only_priors: Collection[str] | None = None,
        structure: Structure | None = None,
    ) -> None:
        self.model, self.structure = model, structure
        starts = Compiled([], initial_values(model, centres))()
        shapes = {rv.name: each.shape for rv, each in zip(model.free_RVs, starts, strict=True)}
        self.centre: Floats = np.concatenate([start.ravel() for start in starts])
        elements = [(name, index) for name in shapes for index in np.ndindex(shapes[name])]
        self.axes = [
            f"{model.rvs_to_values[model[name]].name}{list(index) or ''}"
            for name, index in elements
        ]
        self._scanned = [axis for axis, (name, _) in enumerate(elements) if name in scanned]
        self._logs = {name: axis for axis, (name, index) in enumerate(elements) if not index}
        self._warps = [
            warp
            for warp in warps
            if self._logs.keys() >= set(warp.names) and warp.names[0] + _LOG in self.axes
        ]
        for warp in self._warps:
            self.axes[self._logs[warp.names[0]]] = f"{warp.names[0]}_warped"
        for axis, (name, _) in enumerate(elements):
            self.axes[axis] += "_following" if structure and name in structure.following else ""
        self._shapes = list(shapes.values())
        observed = Compiled([], [model.rvs_to_values[rv] for rv in model.observed_RVs])()
        self.row_weights: Floats = np.ones(sum(each.size for each in observed))
        weights = [pt.tensor(shape=each.shape) for each in observed]
        coordinates, (total,), log_jacobian = self._in_coordinates(
            [_log_density(model, weights, only_priors)]
        )
        shared = (each for each in graph_inputs([total]) if isinstance(each, TensorSharedVariable))
        self._data = {each: each.get_value() for each in shared}
        compiled = Compiled(
            [*coordinates, *weights],
            [total + log_jacobian],
            [*self._shapes, *(each.shape for each in observed)],
            differentiated=len(coordinates) if with_gradient else 0,
        )
        self.program, self.is_native = compiled.program, compiled.is_native
        self._with_gradient = with_gradient

    def __call__(self, position: Floats) -> tuple[Floats, ...]:
        """Return the log density, and its gradient if there is one."""
        result = self.program(np.concatenate([position, self.row_weights])[None])[0]
        return (result[0], result[1:]) if self._with_gradient else (result[0],)

    def gradients(self, positions: Floats) -> Floats:
        """Return the gradient at each of many positions, using every core."""
        weights = np.broadcast_to(self.row_weights, (len(positions), len(self.row_weights)))
        return self.program.in_threads(np.hstack([positions, weights]))[:, 1:]

    def new_memory(self) -> Floats:
        """Return memory for the program, to run it from Numba. It lacks only the position."""
        memory = self.program.new_memory()
        memory[len(self.centre) : self.program.input_size] = self.row_weights
        return memory

    def elements(self) -> list[str]:
        """Return each axis's name as a fit's summary has it, such as log_eir[Dielmo]."""
        model, names = self.model, []
        for variable in model.free_RVs:
            dimensions = model.named_vars_to_dims.get(variable.name)
            labels = model.coords[dimensions[0]] if dimensions else None
            names += element_names(variable.name, labels)
        return names

    @cached_property
    def owners(self) -> Indices:
        """The number of each axis's site in the `structure`, or -1."""
        assert self.structure is not None
        return self.structure.owners(self.elements())

    @cached_property
    def curves(self) -> Curves:
        assert self.structure is not None
        return Curves(self.structure.curves, self.elements(), self.axes)

    @cached_property
    def strengths(self) -> dict[int, Strength]:
        """Those of the `structure` that are free, by their axes."""
        return self.structure.strengths_among(self.elements()) if self.structure else {}

    def is_outdated(self) -> bool:
        """Return whether a shared variable, such as a `pm.Data`, has changed since it was made."""
        return not all(
            np.array_equal(variable.get_value(borrow=True), value, equal_nan=True)
            for variable, value in self._data.items()
        )

    def keeping(self, rows: ArrayLike) -> Self:
        """Return the density of the rows marked 1, in the order of the observed variables."""
        other = copy.copy(self)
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
        for warp in self._warps:
            warped[self._logs[warp.names[0]]] = warp.from_log(logs)
        return warped

    def _scan(self, position: Floats, rng: np.random.Generator) -> Floats:
        if not self._scanned:
            return position
        # The other parameters move too: far from the data, they can favour the poorer mode.
        others = [axis for axis in range(len(position)) if axis not in self._scanned]
        for axis in [*self._scanned, *others] * _SCANS + self._scanned:
            steps = _WIDE_STEPS if axis in self._scanned else _NARROW_STEPS
            tries = np.tile(position, (len(steps), 1))
            tries[:, axis] += steps
            found = np.nan_to_num([self(self._warped(each))[0] for each in tries], nan=-np.inf)
            position = tries[np.argmax(found + rng.gumbel(size=len(found)))]
        return position

    def constrain(self, positions: Floats) -> dict[str, Floats]:
        """Return each free variable's draws on its own scale, from (draw, coordinate) positions."""
        columns = np.split(positions, np.cumsum([*map(math.prod, self._shapes)])[:-1], axis=1)
        draws = self._constraining.each(len(positions), *columns)
        return {rv.name: draw for rv, draw in zip(self.model.free_RVs, draws, strict=True)}

    @cached_property
    def _constraining(self) -> Compiled:
        free = self.model.replace_rvs_by_values(self.model.free_RVs)
        coordinates, variables, _ = self._in_coordinates(free)
        return Compiled(coordinates, variables, self._shapes)

    def _in_coordinates(self, graphs: list[Tensor]) -> tuple[list[Tensor], list[Tensor], Tensor]:
        """Return the samplers' variables, graphs of PyMC's in those terms, and the log Jacobian."""
        values = {rv.name: self.model.rvs_to_values[rv] for rv in self.model.free_RVs}
        coordinates = values | {warp.names[0]: pt.dscalar() for warp in self._warps}
        replaced, log_jacobian = {}, pt.zeros(())
        for warp in self._warps:
            name = warp.names[0]
            replaced[values[name]], term = warp.to_log(coordinates[name], coordinates)
            log_jacobian += term
        following = self.structure.following if self.structure else {}
        for name, centre in zip(
            following, self.model.replace_rvs_by_values(list(following.values())), strict=True
        ):
            coordinates[name] = values[name].type()
            replaced[values[name]] = coordinates[name] + centre
        graphs = graph_replace(graphs, replaced, strict=False) if replaced else graphs
        return list(coordinates.values()), graphs, log_jacobian


def _log_density(
    model: pm.Model, weights: Sequence[Tensor], only_priors: Collection[str] | None
) -> Tensor:
    weight_of = dict(zip(model.observed_RVs, weights, strict=True))
    variables = model.basic_RVs
    if only_priors is not None:
        variables = [rv for rv in variables if rv in weight_of or rv.name in only_priors]
    terms = log_density_terms(model, variables, jacobian=only_priors is None)
    weighted = []
    for rv, term in zip(variables, terms, strict=True):
        weight = weight_of.get(rv, pt.ones(()))
        # The values of a multivariate variable share one term.
        shared_axes = tuple(range(term.ndim, weight.ndim))
        weighted.append(term * (weight.mean(axis=shared_axes) if shared_axes else weight))
    potentials = model.replace_rvs_by_values(model.potentials) if model.potentials else []
    return pt.add(*(term.sum() for term in (*weighted, *potentials)))
