"""The swappable parts of the pregnancy model. Rates are per day.

The placental ones read `exposures`, a woman's count from her earlier pregnancies. The RDT ones
read `infected_pregnancies`, and `adult_odds`: the odds that an RDT finds an infection outside
pregnancy.
"""

from collections.abc import Callable, Mapping

import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.ops.elementary import exp, log
from malariafit.specification.options import Lookup, Mechanism, Slot, arguments_of
from malariafit.specification.parameters import NON_NEGATIVE, SHARE

_HUGE_LOG = 300.0


def _immunity(count: Tensor, offset: Tensor, power: Tensor) -> Tensor:
    """Return (count / offset) ** power, which is 0 with no exposure however small the power."""
    log_ratio = log(pt.maximum(count, 1)) - log(offset)
    return (count > 0) * exp(pt.minimum(power * log_ratio, _HUGE_LOG))


def sequestration_blocked(exposures: Tensor, xi: Tensor, nu: Tensor) -> Tensor:
    """2020, eq. 16, which is the chance that an infection does sequester."""
    return 1 / (1 + _immunity(exposures, xi, nu))


def sequestration_never_blocked() -> Tensor:
    return 1.0


def acute_stage_constant(tau_A: Tensor) -> Tensor:
    return tau_A


def acute_stage_faster(exposures: Tensor, tau_A: Tensor, pi_A: Tensor, psi_A: Tensor) -> Tensor:
    return tau_A * (1 + _immunity(exposures, pi_A, psi_A))


def chronic_stage_constant(tau_C: Tensor) -> Tensor:
    return tau_C


def chronic_stage_faster(exposures: Tensor, tau_C: Tensor, pi_C: Tensor, psi_C: Tensor) -> Tensor:
    """2020, eq. 17."""
    return tau_C * (1 + _immunity(exposures, pi_C, psi_C))


def past_stage_constant(tau_P: Tensor) -> Tensor:
    return tau_P


def past_stage_faster(exposures: Tensor, tau_P: Tensor, pi_P: Tensor, psi_P: Tensor) -> Tensor:
    return tau_P * (1 + _immunity(exposures, pi_P, psi_P))


def boost_left_corrected(infected_pregnancies: Tensor, delta: Tensor, mu: Tensor) -> Tensor:
    """As in the authors' program, which the Ghana counts agree with."""
    return 1 / (1 + _immunity(infected_pregnancies, delta, mu))


def boost_left_as_printed(infected_pregnancies: Tensor, delta: Tensor, mu: Tensor) -> Tensor:
    """As in 2020 Table 3, where the bracket is misplaced."""
    return exp(-mu * log(1 + infected_pregnancies / delta))


def odds_constant(beta: Tensor) -> Tensor:
    """Model 1."""
    return beta


def odds_by_transmission(adult_odds: Tensor, beta: Tensor) -> Tensor:
    """Model 2."""
    return (1 + beta) * adult_odds


def odds_by_gravidity(rdt_boost: Tensor, beta: Tensor) -> Tensor:
    """Model 3."""
    return beta * rdt_boost


def odds_by_both(adult_odds: Tensor, rdt_boost: Tensor, beta: Tensor) -> Tensor:
    """Model 4."""
    return (1 + beta * rdt_boost) * adult_odds


PLACENTAL_SLOTS = {
    "sequestration": Slot(
        "chance that an infection takes hold in the placenta",
        SHARE,
        {"blocked": sequestration_blocked, "constant": sequestration_never_blocked},
    ),
    "acute_stage": Slot(
        "daily rate from acute to chronic",
        NON_NEGATIVE,
        {"constant": acute_stage_constant, "faster": acute_stage_faster},
    ),
    "chronic_stage": Slot(
        "daily rate from chronic to past",
        NON_NEGATIVE,
        {"faster": chronic_stage_faster, "constant": chronic_stage_constant},
    ),
    "past_stage": Slot(
        "daily rate at which pigment is lost",
        NON_NEGATIVE,
        {"constant": past_stage_constant, "faster": past_stage_faster},
    ),
}
RDT_SLOTS = {
    "rdt_odds": Slot(
        "odds that an RDT finds an infection at the first visit",
        NON_NEGATIVE,
        {
            "both": odds_by_both,
            "constant": odds_constant,
            "transmission": odds_by_transmission,
            "gravidity": odds_by_gravidity,
        },
    ),
    "rdt_boost": Slot(
        "share of a first pregnancy's boost in those odds that is left",
        SHARE,
        {"corrected": boost_left_corrected, "printed": boost_left_as_printed},
    ),
}


def apply(
    mechanism: Mechanism,
    inputs: Mapping[str, Callable[[], Tensor]],
    parameter: Lookup,
) -> Tensor:
    """Return a mechanism's result. Only the inputs that it names are computed."""
    given = {n: inputs[n]() if n in inputs else parameter(n) for n in arguments_of(mechanism)}
    return pt.as_tensor_variable(mechanism(**given)).astype("float64")
