"""Priors and observations, ready to be fitted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import xarray as xr

from malariafit.arrays import Tensor
from malariafit.errors import ModelError
from malariafit.inference.carried_prior import CarriedPrior
from malariafit.inference.density import Density
from malariafit.inference.extension import Extension, Labels
from malariafit.inference.structure import Structure
from malariafit.inference.warps import Warp
from malariafit.likelihoods.observations import Observations
from malariafit.specification.priors import LogNormal, Prior

type Doubts = Callable[[xr.Dataset], list[str]]

_MEAN_IN_TAIL_SIGMA = 3.3  # from which the mean is beyond the 95th percentile


@dataclass(frozen=True, eq=False)
class Problem:
    """A model of some data.

    Attributes
    ----------
    variables
        A PyMC model of the free parameters alone, on which the observations' tensors depend.
    priors
        The prior of each of them.
    quadrature_nodes
        If given, samplers see the study effects integrated out with this many nodes.
    limits
        The range of a parameter, just beyond which the model refuses to give a value.
    warps
        Coordinates that make the posterior easier to sample.
    scanned
        Parameters whose priors' centre may be far from the data, or near a second, poorer mode.
    structure
        Through time, which parameters belong to each site and curve.
    proportions
        The (hits, trials) of each parameter that is no more than a binomial proportion.
    resampled
        For a kind of data that counts individuals, the parameters that it alone informs.
    notes
        What was done to the tables to fit them.
    derived
        Functions of the variables whose draws a fit keeps, each with its dimension.
    measurements
        Log likelihoods of what the sites table says. Like priors, they are never left out.
    doubts
        Each takes a posterior, and returns any reasons to distrust it although it has converged.
    read
        The parameters, free or fixed, that the observations depend on.
    carried
        A joint prior from an earlier posterior, which overrides some of the `priors`.
    added, extension
        The names of what a user added in PyMC, which a fit saves; and their model, which it cannot.
    """

    variables: pm.Model
    priors: Mapping[str, Prior]
    observations: tuple[Observations, ...]
    quadrature_nodes: int | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    warps: tuple[Warp, ...] = ()
    scanned: tuple[str, ...] = ()
    structure: Structure | None = None
    proportions: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    resampled: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    derived: Mapping[str, tuple[Tensor, str]] = field(default_factory=dict)
    measurements: Mapping[str, Tensor] = field(default_factory=dict)
    doubts: tuple[Doubts, ...] = ()
    read: frozenset[str] = frozenset()
    carried: CarriedPrior | None = None
    added: tuple[str, ...] = ()
    extension: Extension | None = None

    @property
    def labels(self) -> dict[str, Labels]:
        """Those of each parameter, and of what is derived from them."""
        dimensions = {name: self.variables.named_vars_to_dims.get(name, ()) for name in self.priors}
        dimensions |= {name: (dimension,) for name, (_, dimension) in self.derived.items()}
        coords = self.variables.coords
        return {name: {each: coords[each] for each in own} for name, own in dimensions.items()}

    def posterior(self, blank: pm.Model | None = None) -> pm.Model:
        """Return a PyMC model of the parameters, study effects and data: a new one, or `blank`."""
        if self.extension is not None:
            return self.extension.model
        self.require_unextended()
        model = pm.Model(model=None) if blank is None else blank
        model.add_coords(self.variables.coords)
        for name in self.priors:
            dims = self.variables.named_vars_to_dims.get(name)
            model.register_rv(self.variables[name], name, dims=dims)
        for name, (value, dimension) in self.derived.items():
            pm.Deterministic(name, value, model=model, dims=dimension)
        for name, term in self.measurements.items():
            pm.Potential(name, term, model=model)
        if self.carried is not None:
            pm.Potential("earlier_posterior", self.carried.log_ratio(model.named_vars), model=model)
        for observations in self.observations:
            observations.add_to(model, self.quadrature_nodes)
        return model

    def require_unextended(self) -> None:
        """Refuse work that would leave out what a user added."""
        if self.added:
            raise ModelError(
                f"This model was extended in PyMC with {', '.join(self.added)}, whose code a fit "
                "does not hold, so it cannot be sampled again from the fit. In Python, give that "
                "PyMC model to `fit` or `resume` as `extended`."
            )

    def density(self, *, with_gradient: bool) -> Density:
        """Return the compiled posterior, for the samplers."""
        posterior = self.posterior()
        # A very wide log-normal has its mean in its far tail, from which a chain may not return.
        centres = {
            name: np.full(posterior[name].type.shape, np.exp(prior.mu))
            for name, prior in self.priors.items()
            if isinstance(prior, LogNormal)
            and np.max(prior.sigma) > _MEAN_IN_TAIL_SIGMA
            and posterior[name] in posterior.free_RVs
        }
        structure = self.structure
        if structure and self.extension:  # whose variables may be copies, or defined anew
            structure = structure._replace(following={})
        return Density(
            posterior,
            with_gradient=with_gradient,
            warps=self.warps,
            scanned=self.scanned,
            centres=centres,
            structure=structure,
        )
