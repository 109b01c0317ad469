"""The equilibrium of the six-state model by age and exposure (Griffin et al. 2014, eqs. 1-8)."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from malariafit.biology.ages import AgeGrid
from malariafit.biology.exposure import Mixture
from malariafit.errors import ModelError
from malariafit.ops.elementary import exp
from malariafit.ops.kernel import Floats, Indices, Tensor
from malariafit.ops.pool import pool
from malariafit.ops.recurrence import accumulate
from malariafit.ops.sweep import States, sweep
from malariafit.specification.options import Lookup, Mechanism, arguments_of
from malariafit.specification.parameters import DAYS_PER_YEAR

STATES = ("S", "T", "D", "A", "U", "P")
OBSERVABLES = ("microscopy", "pcr", "clinical_incidence", "severe_incidence", "infectivity")

# Acquired immunity: the slot that boosts it, and its duration.
_ACQUIRED = {
    "I_B": ("infection_boosting", "d_B"),
    "I_CA": ("clinical_boosting", "d_C"),
    "I_D": ("detection_boosting", "d_ID"),
    "I_VA": ("severe_boosting", "d_V"),
}
# Maternal immunity: the mother's immunity, the share passed on, and its duration.
_MATERNAL = {"I_CM": ("I_CA", "P_M", "d_M"), "I_VM": ("I_VA", "P_VM", "d_VM")}
IMMUNITIES = (*_ACQUIRED, *_MATERNAL)
MECHANISM_INPUTS = ("age_years", "exposure", "force_of_infection", *IMMUNITIES)


class Equilibrium:
    """A graph that grows on demand, so that a model holds only the parameters that it needs.

    ``equilibrium[name]`` is a parameter, or a quantity that broadcasts to (age, exposure).
    `mean` averages it, or a state or observable, over a site's people in an age band.

    Parameters
    ----------
    parameter
        Returns the tensor for a parameter's name.
    mechanisms
        A function for each slot in `mechanisms.SLOTS`.
    """

    def __init__(
        self,
        parameter: Lookup,
        mechanisms: Mapping[str, Mechanism],
        ages: AgeGrid,
        mixture: Mixture,
    ) -> None:
        self._parameter = parameter
        self._mechanisms = mechanisms
        self._ages = ages
        self._mixture = mixture
        self._known: dict[str, Tensor] = {}
        self._pending: list[str] = []
        self._weights: dict[bytes, Floats] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name in self._pending:
            loop = " needs ".join([*self._pending[self._pending.index(name) :], name])
            raise ModelError(f"The mechanisms go round in a circle: {loop}.")
        if name not in self._known:
            self._pending.append(name)
            self._known[name] = pt.as_tensor_variable(self._compute(name)).astype("float64")
            self._pending.pop()
        return self._known[name]

    def computed(self) -> list[str]:
        """Return the names read so far, each after those that it needs."""
        return list(self._known)

    def mean(self, name: str, site: Indices, from_years: Floats, to_years: Floats) -> Tensor:
        """Return one value a row. Incidence is per person per year."""
        weights, band = self._band_weights(from_years, to_years)
        layer_weights = self._mixture.layer_weights
        if name in STATES or name in OBSERVABLES:
            values = self._by_treatment(name)
        else:
            values = self._on_cells(self[name])[:, None]
            layer_weights = np.ones((len(self._mixture.first_column), 1))
        totals = pool(
            values * self._ages.density[:, None, None],
            layer_weights,
            self._mixture.column_weights,
            weights,
            band=band,
            group=site,
            first_column=self._mixture.first_column,
        )
        return totals / (weights * self._ages.density).sum(axis=1)[band]

    def by_exposure(self, names: Sequence[str], from_years: Floats, to_years: Floats) -> Tensor:
        """Return (name, band, exposure) means, where each exposure has one treated fraction."""
        weights = self._ages.band_weights(from_years, to_years)
        near = np.flatnonzero(weights.any(axis=0))
        ages = slice(int(near[0]), int(near[-1]) + 1)
        values = pt.stack(
            [self._by_treatment(n)[:, 0] if n in STATES else self._on_cells(self[n]) for n in names]
        )
        people = (weights * self._ages.density)[:, ages]
        shares = people / people.sum(axis=1, keepdims=True)
        means = (values[:, None, ages] * shares[..., None]).sum(axis=2)
        return pt.specify_shape(means, (len(names), len(weights), None))

    def people(self, from_years: Floats, to_years: Floats) -> Tensor:
        """Return the bands' populations, up to a common factor."""
        weights, band = self._band_weights(from_years, to_years)
        return (weights * self._ages.density).sum(axis=1)[band]

    def _band_weights(self, from_years: Floats, to_years: Floats) -> tuple[Floats, Indices]:
        """Return the weights of each distinct band, and which band each row has."""
        bands, band = np.unique(np.transpose([from_years, to_years]), axis=0, return_inverse=True)
        if (key := bands.tobytes()) not in self._weights:
            self._weights[key] = self._ages.band_weights(bands[:, 0], bands[:, 1])
        return self._weights[key], band

    def _compute(self, name: str) -> Tensor:
        ages = self._ages
        if name in self._mechanisms:
            mechanism = self._mechanisms[name]
            return mechanism(**{argument: self[argument] for argument in arguments_of(mechanism)})
        if name in _ACQUIRED:
            boosting, duration = _ACQUIRED[name]
            gain = self._per_step(self[boosting])
            return accumulate(gain, ages.step_days / self[duration], ages.memory)
        if name in _MATERNAL:
            acquired, share, duration = _MATERNAL[name]
            near = np.flatnonzero(ages.mother_weights)
            rows = slice(int(near[0]), int(near[-1]) + 1)
            mother = (ages.mother_weights[rows, None] * self[acquired][rows]).sum(axis=0)
            return (self[share] * ages.maternal_share(self[duration]))[:, None] * mother
        match name:
            case "age_years":
                return ages.age_years[:, None]
            case "exposure":
                return exp(self._mixture.log_exposure)[None] / DAYS_PER_YEAR * self["biting"]
            case "force_of_infection":
                return self["exposure"] * self["infection"]
        return self._parameter(name)

    def _on_cells(self, quantity: Tensor) -> Tensor:
        if quantity.ndim == 2 and not any(quantity.type.broadcastable):
            return quantity
        return (
            quantity
            * np.ones((len(self._ages.memory), 1))
            * pt.ones_like(self._mixture.log_exposure)
        )

    def _per_step(self, daily_rate: Tensor) -> Tensor:
        return self._on_cells(daily_rate * self._ages.step_days[:, None])

    @cached_property
    def _states(self) -> States:
        infection = self._per_step(self["force_of_infection"])
        durations_days = pt.stack([self[name] for name in ("d_T", "d_D", "d_P", "d_U")])
        return sweep(
            infection,
            infection * self["disease"],
            self._per_step(self["patent_clearance"]),
            self._ages.step_days[:, None] / durations_days,
            self._mixture.treated,
            self._ages.memory,
        )

    def _by_treatment(self, name: str) -> Tensor:
        """Return a state or an observable by (age, treated fraction, exposure)."""
        T, D, _, A, U, at_risk = self._states

        def layered(quantity: Tensor) -> Tensor:
            return quantity[:, None] if quantity.ndim else quantity

        def yearly(chance: str) -> Tensor:
            return at_risk * layered(DAYS_PER_YEAR * self["force_of_infection"] * self[chance])

        match name:
            case "S":
                return at_risk - A - U
            case "microscopy":
                return T + D + A * layered(self["detection"])
            case "pcr":
                return T + D + A * layered(self["patent_pcr"]) + U * layered(self["subpatent_pcr"])
            case "clinical_incidence":
                return yearly("disease")
            case "severe_incidence":
                return yearly("severe_disease")
            case "infectivity":
                diseased = self["c_D"] * (D + self["c_T_ratio"] * T)
                return diseased + A * layered(self["patent_infectivity"]) + U * self["c_U"]
        return getattr(self._states, name)
