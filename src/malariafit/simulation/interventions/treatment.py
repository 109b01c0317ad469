"""The treatment of clinical cases, as its coverage and its drugs change."""

from collections.abc import Callable

import numpy as np

from malariafit.arrays import Tensor
from malariafit.biology.transmission.dynamics.effects import Effects
from malariafit.ops.elementary import exp, power, with_odds_times
from malariafit.simulation.interventions.drugs import DRUG, protecting
from malariafit.simulation.interventions.kind import Given, Kind
from malariafit.specification.options import Lookup

#: The model's own d_P and c_T_ratio stand for this drug.
USUAL_DRUG = "AL"
_DAYS = np.arange(0.5, 180)
_TINY, _NEARLY_NONE = 1e-12, 1e-3


def prophylaxis_days(drug: str, parameter: Lookup) -> Tensor:
    """Return the protection that outlasts state T: the integral of G(u) (1 - exp(-u / d_T))."""
    curve = (parameter(f"{drug}_prophylaxis_{part}") for part in ("shape", "scale"))
    return (protecting(_DAYS, *curve) * (1 - exp(-_DAYS / parameter("d_T")))).sum()


def _effect(given: Given) -> Effects:
    """Return how the rows in force change treatment. With no drug named, the efficacy is 1.

    Over the drugs k in use, so that merely naming the usual drug changes nothing but efficacy::

        treated = sum_k coverage_k efficacy_k
        d_P    += sum_k coverage_k efficacy_k (d_P_k - d_P_AL) / treated    and likewise c_T_ratio

    A fitted row's `error` z can take its change to nothing, or beyond::

        logit treated += (logit treated - logit treated before any row) z / 2
    """
    parameter, before = given.setting.parameter, given.setting.treated[:, None, None]
    failing = given.by_product(lambda drug: 1 - parameter(f"{drug}_efficacy"))
    cured = given["in_force"] * (given["coverage"][..., None] * (1 - failing))
    replacing = given["in_force"] * given["share_of_date"][..., None]
    listed = before + (cured - replacing * before).sum(axis=1, keepdims=True)
    change = listed - before
    if given.has_errors:
        exponent = (replacing * given.error).sum(axis=1, keepdims=True) / 2
        change = with_odds_times(listed, power(_odds(listed) / _odds(before), exponent)) - before
    if not {*given.room.products} - {USUAL_DRUG}:
        return Effects(treated_change=change)

    def mean_change(of: Callable[[str], Tensor]) -> Tensor:
        each = cured * given.by_product(lambda drug: of(drug) - of(USUAL_DRUG))
        return each.sum(axis=1, keepdims=True) / (listed + _TINY)

    d_P = mean_change(lambda drug: prophylaxis_days(drug, parameter))
    c_T_ratio = mean_change(lambda drug: parameter(f"{drug}_c_T_ratio"))
    return Effects(treated_change=change, d_P_change=d_P, c_T_ratio_change=c_T_ratio)


def _odds(share: Tensor) -> Tensor:
    return (share + _NEARLY_NONE) / (1 - share + _NEARLY_NONE)


TREATMENT = Kind(
    "treatment",
    _effect,
    ("coverage", "product"),
    synonyms=("case management", "traitement", "prise en charge"),
    family=DRUG,
    has_plateau=False,
    delivered=lambda rows, end_day: (),  # its cost is that of the cases treated
)
