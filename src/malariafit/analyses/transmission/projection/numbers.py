"""Each parameter of a projection in each draw: the biology, the mosquitoes and the products."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pytensor.tensor as pt

from malariafit.analyses.transmission.ensemble import Ensemble
from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.drugs import Drug
from malariafit.biology.transmission.dynamics.parameters import (
    BUILT_IN,
    SYMBOLS,
    declared,
    owner_of,
)
from malariafit.biology.transmission.dynamics.vector_control import Net, Spray
from malariafit.datasets import products
from malariafit.errors import InputError, ModelError, suggest
from malariafit.specification.options import Lookup, Symbols
from malariafit.specification.settings import declaration

_PUBLISHED = {"net": products.NETS, "spray": products.SPRAYS}


class Numbers:
    """``numbers[name]`` is a parameter's value in each draw. `read` has those asked for so far."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._set = ensemble, set(ensemble.model.priors)
        self._net, self._spray = cache(products.net), cache(products.spray)
        self.read: dict[str, Floats] = {}
        self.credits: dict[str, None] = {}
        #: The species and products of each kind, with any that the model defines.
        self.names = {
            kind: [*BUILT_IN.get(kind, ()), *_PUBLISHED.get(kind, ())] for kind in SYMBOLS
        }
        for name in sorted(self._set):
            # A formula's own parameter may look like a product's.
            if (found := owner_of(name)) and declaration(ensemble.model, name) == declared(name):
                self._define(name, *found[:2])

    def __getitem__(self, name: str) -> Floats:
        if name not in self.read:
            self.read[name] = (
                self._ensemble[name]
                if name in self._set
                else np.full(self._ensemble.count, self._default(name))
            )
        return self.read[name]

    def lookup(self, varying: Symbols) -> Lookup:
        """Return constants for what all draws share, and inputs from `varying` for the rest."""

        def parameter(name: str) -> Tensor:
            values = self[name]
            return varying(name) if np.ptp(values) else pt.constant(values[0], dtype="float64")

        return parameter

    def species(self, given: str | Mapping[str, float]) -> dict[str, float]:
        """Return each species' share of the mosquitoes, checked."""
        shares = {given: 1.0} if isinstance(given, str) else dict(given)
        for name in shares:
            if name not in self.names["species"]:
                hint = suggest(str(name), self.names["species"])
                raise InputError(f"There is no species {name!r}. {hint}")
            if np.any(self[f"{name}_Phi_B"] > self[f"{name}_Phi_I"]):
                raise ModelError(
                    f"{name}_Phi_B must not exceed {name}_Phi_I, as bites in bed are among those "
                    "indoors."
                )
        numbers = list(shares.values())
        are_shares = all(isinstance(each, int | float) and each >= 0 for each in numbers)
        if not (are_shares and abs(sum(numbers) - 1) < 0.011):
            raise InputError(f"The species' shares must add up to 1, and they are {numbers}.")
        return {name: share / sum(numbers) for name, share in shares.items()}

    def net(self, name: str, resistance: float, parameter: Lookup) -> Net:
        """Return a net, whose numbers resistance scales as it does the published ones."""
        if np.median(self[f"{name}_d_N0"] + self[f"{name}_r_N0"]) > 1 + 1e-9:
            raise ModelError(f"{name}_d_N0 and {name}_r_N0 add up to more than 1. Lower one.")
        numbers = {symbol: parameter(f"{name}_{symbol}") for symbol in Net._fields}
        if resistance:
            self.credits[products.NETS_CREDIT] = None
            for symbol, curve in self._net(name).items():
                numbers[str(symbol)] *= np.interp(resistance, curve.index, curve) / curve.iloc[0]
        return Net(**numbers)

    def spray(self, name: str, parameter: Lookup) -> Spray:
        curves = (parameter(f"{name}_{symbol.name}") for symbol in SYMBOLS["spray"])
        return Spray._make([*curves, parameter("k_0_hut")])

    def drug(self, name: str, parameter: Lookup) -> Drug:
        return Drug._make(parameter(f"{name}_{symbol}") for symbol in Drug._fields)

    def _define(self, given: str, kind: str, owner: str) -> None:
        if owner in self.names[kind]:
            return
        needed = [f"{owner}_{symbol.name}" for symbol in SYMBOLS[kind] if symbol.default is None]
        if missing := [name for name in needed if name not in self._set]:
            raise ModelError(
                f"{given} belongs to no known {kind}. {suggest(owner, self.names[kind])} For a new "
                f"one, also give {', '.join(missing)}."
            )
        self.names[kind].append(owner)

    def _default(self, name: str) -> float:
        parameter = declared(name)
        if parameter and parameter.default is not None:
            return parameter.default
        found = owner_of(name)
        assert found, f"{name} has no value"
        kind, owner, symbol = found
        if kind == "net":
            self.credits[products.NETS_CREDIT] = None
            return float(self._net(owner)[symbol.name].iloc[0])
        self.credits[products.SPRAYS_CREDIT] = None
        return self._spray(owner)[symbol.name]
