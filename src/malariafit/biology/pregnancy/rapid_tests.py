"""The probability that a rapid diagnostic test finds a PCR-positive woman's infection."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.pregnancy.mechanisms import apply
from malariafit.ops.elementary import logistic, logit
from malariafit.specification.options import Lookup, Mechanism

_MARGIN = 1e-12
# The link to RDT prevalence passes 100% sensitivity where over 99% of adults are infected.
_MOST_ADULT_SENSITIVITY = 0.999


def outside_pregnancy(prevalence: Tensor, parameter: Lookup) -> Tensor:
    """Return S_A, the sensitivity in adults whose PCR prevalence is x.

    As in the program of Walker et al. 2020::

        logit(p_RDT) = adult_rdt_offset + adult_rdt_slope logit(x)
        S_A          = p_RDT / x
    """
    share = pt.clip(prevalence, _MARGIN, 1 - _MARGIN)
    by_rdt = logistic(parameter("adult_rdt_offset") + parameter("adult_rdt_slope") * logit(share))
    return pt.minimum(by_rdt / share, _MOST_ADULT_SENSITIVITY)


def at_first_visit(
    adult_prevalence: Tensor,
    gravidities: int,
    mechanisms: Mapping[str, Mechanism],
    parameter: Lookup,
) -> Tensor:
    """Return the sensitivity S by (site, earlier infected pregnancies).

    The mechanism `rdt_odds` gives its odds (2020, Table 3)::

        S = odds(S) / (1 + odds(S))
    """
    counts = np.arange(float(gravidities))[None]

    def adult_odds() -> Tensor:
        sensitivity = outside_pregnancy(adult_prevalence, parameter)[:, None]
        return sensitivity / (1 - sensitivity)

    inputs = {"adult_odds": adult_odds, "infected_pregnancies": lambda: pt.constant(counts)}
    boost = {"rdt_boost": lambda: apply(mechanisms["rdt_boost"], inputs, parameter)}
    odds = apply(mechanisms["rdt_odds"], inputs | boost, parameter)
    return odds / (1 + odds) * pt.ones_like(adult_prevalence)[:, None] * np.ones(gravidities)


def at_later_visits(gravidities: int, parameter: Lookup) -> Tensor:
    """Return the sensitivity by (gravidity, whether PCR was positive at the last visit).

    At gravidity g, with x = 1 if it was and 0 if not::

        logit(S) = later_intercept + later_gravidity (g - 1) + later_previous x
    """
    by_gravidity = parameter("later_gravidity") * np.arange(gravidities)[:, None]
    by_last_visit = parameter("later_previous") * np.arange(2)
    return logistic(parameter("later_intercept") + by_gravidity + by_last_visit)
