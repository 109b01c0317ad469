"""Nets, sprays and drugs by name: a model's own numbers, or else the published ones."""

from collections.abc import Callable
from functools import cache

import numpy as np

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
from malariafit.errors import ModelError, suggest
from malariafit.ops.elementary import exp, log, logistic
from malariafit.specification.options import Lookup
from malariafit.specification.priors import Prior, distribution
from malariafit.specification.settings import Settings, declaration
from malariafit.tables.definitions.interventions import DRUG_ROUNDS, known_products
from malariafit.tables.schema import Step

#: From the name of one of `Products.uncertain_terms` to its standard normal deviate.
type Deviates = Callable[[str], Tensor]

CAMPAIGNS = ("nets", "spraying", *DRUG_ROUNDS)
_PUBLISHED = {"net": products.NETS, "spray": products.SPRAYS}
_NET_CURVES = ("d_N0", "r_N0", "half_life")
_SPRAY_CURVES = tuple(symbol.name for symbol in SYMBOLS["spray"])
_LEAST_KILLING = 1e-6


def coverage_term(kind: str) -> str:
    return f"{kind} coverage"


class Products:
    """The species and products that a model can name.

    Attributes
    ----------
    names
        Those of each kind, with any that the model defines.
    credits
        Whose published numbers have been read so far.
    """

    def __init__(self, model: Settings) -> None:
        self._settings = model.priors
        self._net, self._spray = cache(products.net), cache(products.spray)
        self.credits: dict[str, None] = {}
        self.names = {
            kind: [*BUILT_IN.get(kind, ()), *_PUBLISHED.get(kind, ())] for kind in SYMBOLS
        }
        for name in sorted(self._settings):
            # A formula's own parameter may look like a product's.
            if (found := owner_of(name)) and declaration(model, name) == declared(name):
                self._define(name, *found[:2])

    def spelling_step(self) -> Step:
        """Return the step that spells each product of an interventions table as it is known."""
        by_kind = {
            "nets": self.names["net"],
            "spraying": self.names["spray"],
            **dict.fromkeys(("treatment", *DRUG_ROUNDS), self.names["drug"]),
        }
        return known_products(by_kind, published=products.NETS)

    def default(self, name: str) -> float:
        """Return the value of a parameter that the model does not set."""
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

    def values(self, name: str) -> Floats | float:
        """Return the numbers by which a parameter is checked. A prior stands at its median."""
        setting = self._settings[name] if name in self._settings else self.default(name)
        return float(distribution(setting).median()) if isinstance(setting, Prior) else setting

    def check_species(self, name: str) -> None:
        if np.any(self.values(f"{name}_Phi_B") > self.values(f"{name}_Phi_I")):
            raise ModelError(
                f"{name}_Phi_B must not exceed {name}_Phi_I, as bites in bed are among those "
                "indoors."
            )

    def uncertain_terms(self, kind: str, name: str) -> list[str]:
        """Return what is published with an uncertainty, of a product that the model leaves be."""
        if kind == "nets" and not self._sets_any(name, _NET_CURVES):
            return [name]
        if kind == "spraying" and not self._sets_any(name, _SPRAY_CURVES):
            return [f"{name} {symbol}" for symbol in products.spray_deviations(name)]
        return []

    def net(
        self, name: str, resistance: float, parameter: Lookup, deviates: Deviates | None = None
    ) -> Net:
        """Return a net, whose numbers resistance scales as it does the published ones.

        A deviate z moves them together, by the deviations s that the published limits imply::

            logit d_N0 += s z        log half_life += s z        d_N0 + r_N0 stays as it is
        """
        if np.median(self.values(f"{name}_d_N0") + self.values(f"{name}_r_N0")) > 1 + 1e-9:
            raise ModelError(f"{name}_d_N0 and {name}_r_N0 add up to more than 1. Lower one.")
        numbers = {symbol: parameter(f"{name}_{symbol}") for symbol in Net._fields}
        if resistance:
            self.credits[products.NETS_CREDIT] = None
            for symbol, curve in self._net(name).items():
                numbers[str(symbol)] *= np.interp(resistance, curve.index, curve) / curve.iloc[0]
        net = Net(**numbers)
        if deviates is None or not self.uncertain_terms("nets", name):
            return net
        deviate, spread = deviates(name), products.net_deviations(name, resistance)
        odds = (net.d_N0 + _LEAST_KILLING) / (1 - net.d_N0)
        killing = logistic(log(odds) + spread["d_N0"] * deviate)
        return net._replace(
            d_N0=killing,
            r_N0=net.r_N0 + net.d_N0 - killing,
            half_life=net.half_life * exp(spread["half_life"] * deviate),
        )

    def spray(self, name: str, parameter: Lookup, deviates: Deviates | None = None) -> Spray:
        """Return a spray. Deterrence decays faster wherever killing does, as it is published."""
        curves = {symbol: parameter(f"{name}_{symbol}") for symbol in _SPRAY_CURVES}
        if deviates is not None and self.uncertain_terms("spraying", name):
            spreads = products.spray_deviations(name).items()
            shifts = {symbol: spread * deviates(f"{name} {symbol}") for symbol, spread in spreads}
            shifts["m_gamma"] = shifts["l_gamma"]
            curves = {symbol: value + shifts[symbol] for symbol, value in curves.items()}
        return Spray(**curves, k_0=parameter("k_0_hut"))

    def drug(self, name: str, parameter: Lookup) -> Drug:
        return Drug._make(parameter(f"{name}_{symbol}") for symbol in Drug._fields)

    def _sets_any(self, name: str, symbols: tuple[str, ...]) -> bool:
        return any(f"{name}_{symbol}" in self._settings for symbol in symbols)

    def _define(self, given: str, kind: str, owner: str) -> None:
        if owner in self.names[kind]:
            return
        needed = [f"{owner}_{symbol.name}" for symbol in SYMBOLS[kind] if symbol.default is None]
        if missing := [name for name in needed if name not in self._settings]:
            raise ModelError(
                f"{given} belongs to no known {kind}. {suggest(owner, self.names[kind])} For a new "
                f"one, also give {', '.join(missing)}."
            )
        self.names[kind].append(owner)
