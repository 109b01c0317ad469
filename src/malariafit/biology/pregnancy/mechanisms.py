"""The swappable parts of the pregnancy model (Walker et al. 2020, supplement).

Rates are per day. The placental ones read `exposures`, which is v: a woman's count from her
earlier pregnancies. The RDT ones read `infected_pregnancies`, which is y, and `adult_odds`: the
odds of S_A, the sensitivity of an RDT outside pregnancy. S is its sensitivity at the first visit.
"""

from collections.abc import Callable, Mapping

import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.ops.elementary import exp, log
from malariafit.specification.options import Lookup, Mechanism, Slot, arguments_of
from malariafit.specification.parameters import NON_NEGATIVE, SHARE

_HUGE_LOG = 300.0


def _immunity(count: Tensor, offset: Tensor, power: Tensor) -> Tensor:
    """Return (count / offset)^power, which is 0 with no exposure however small the power."""
    log_ratio = log(pt.maximum(count, 1)) - log(offset)
    return (count > 0) * exp(pt.minimum(power * log_ratio, _HUGE_LOG))


def sequestration_blocked(exposures: Tensor, xi: Tensor, nu: Tensor) -> Tensor:
    """Return q, the probability that an infection sequesters in the placenta.

    Eq. 16, whose text calls it the probability of failing to, and whose alpha is Table 2's nu::

        q = 1 / (1 + (v / xi)^nu)
    """
    return 1 / (1 + _immunity(exposures, xi, nu))


def sequestration_never_blocked() -> Tensor:
    """Return q = 1, whatever a woman's immunity."""
    return 1.0


def acute_stage_constant(tau_A: Tensor) -> Tensor:
    """Return gamma_A = tau_A, the rate from acute to chronic infection."""
    return tau_A


def acute_stage_faster(exposures: Tensor, tau_A: Tensor, pi_A: Tensor, psi_A: Tensor) -> Tensor:
    """Return the rate from acute to chronic infection, which rises with immunity.

    In the form of eq. 17::

        gamma_A = tau_A (1 + (v / pi_A)^psi_A)
    """
    return tau_A * (1 + _immunity(exposures, pi_A, psi_A))


def chronic_stage_constant(tau_C: Tensor) -> Tensor:
    """Return gamma_C = tau_C, the rate at which chronic infection clears."""
    return tau_C


def chronic_stage_faster(exposures: Tensor, tau_C: Tensor, pi_C: Tensor, psi_C: Tensor) -> Tensor:
    """Return the rate at which chronic infection clears, which rises with immunity.

    Eq. 17::

        gamma_C = tau_C (1 + (v / pi_C)^psi_C)
    """
    return tau_C * (1 + _immunity(exposures, pi_C, psi_C))


def past_stage_constant(tau_P: Tensor) -> Tensor:
    """Return gamma_P = tau_P, the rate at which pigment is lost."""
    return tau_P


def past_stage_faster(exposures: Tensor, tau_P: Tensor, pi_P: Tensor, psi_P: Tensor) -> Tensor:
    """Return the rate at which pigment is lost, which rises with immunity.

    In the form of eq. 17::

        gamma_P = tau_P (1 + (v / pi_P)^psi_P)
    """
    return tau_P * (1 + _immunity(exposures, pi_P, psi_P))


def boost_left_corrected(infected_pregnancies: Tensor, delta: Tensor, mu: Tensor) -> Tensor:
    """Return h, the share of a first pregnancy's boost in the odds of detection that is left.

    As in the authors' program, which the Ghana counts agree with::

        h = 1 / (1 + (y / delta)^mu)
    """
    return 1 / (1 + _immunity(infected_pregnancies, delta, mu))


def boost_left_as_printed(infected_pregnancies: Tensor, delta: Tensor, mu: Tensor) -> Tensor:
    """Return h as Table 3 prints it.

    There the bracket is misplaced::

        h = 1 / (1 + y / delta)^mu
    """
    return exp(-mu * log(1 + infected_pregnancies / delta))


def odds_constant(beta: Tensor) -> Tensor:
    """Return odds of detection that are the same for everyone.

    Table 3, model 1::

        odds(S) = beta
    """
    return beta


def odds_by_transmission(adult_odds: Tensor, beta: Tensor) -> Tensor:
    """Return odds of detection that depend on transmission.

    Table 3, model 2::

        odds(S) = (1 + beta) odds(S_A)
    """
    return (1 + beta) * adult_odds


def odds_by_gravidity(rdt_boost: Tensor, beta: Tensor) -> Tensor:
    """Return odds of detection that depend on earlier infected pregnancies.

    Table 3, model 3::

        odds(S) = beta h
    """
    return beta * rdt_boost


def odds_by_both(adult_odds: Tensor, rdt_boost: Tensor, beta: Tensor) -> Tensor:
    """Return odds of detection that depend on transmission and on earlier infected pregnancies.

    Table 3, model 4::

        odds(S) = (1 + beta h) odds(S_A)
    """
    return (1 + beta * rdt_boost) * adult_odds


PLACENTAL_SLOTS = {
    "sequestration": Slot(
        "probability that an infection takes hold in the placenta",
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
    given = {
        name: inputs[name]() if name in inputs else parameter(name)
        for name in arguments_of(mechanism)
    }
    return pt.as_tensor_variable(mechanism(**given)).astype("float64")
