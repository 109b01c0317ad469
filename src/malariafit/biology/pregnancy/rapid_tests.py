"""The chance that a rapid diagnostic test finds a PCR-positive woman's infection."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.pregnancy.mechanisms import apply
from malariafit.ops.elementary import exp, log, logistic
from malariafit.specification.options import Lookup, Mechanism

_MARGIN = 1e-12
# The link to RDT prevalence passes 100% sensitivity where over 99% of adults are infected.
_MOST_ADULT_SENSITIVITY = 0.999


def outside_pregnancy(prevalence: Tensor, parameter: Lookup) -> Tensor:
    """Return the sensitivity in adults who have this PCR prevalence."""
    share = pt.clip(prevalence, _MARGIN, 1 - _MARGIN)
    logit = parameter("adult_rdt_offset") + parameter("adult_rdt_slope") * log(share / (1 - share))
    return pt.minimum(logistic(logit) / share, _MOST_ADULT_SENSITIVITY)


def at_first_visit(
    adult_prevalence: Tensor,
    gravidities: int,
    mechanisms: Mapping[str, Mechanism],
    parameter: Lookup,
) -> Tensor:
    """Return the sensitivity by (site, earlier infected pregnancies)."""
    counts = np.arange(float(gravidities))[None]

    def adult_odds() -> Tensor:
        sensitivity = outside_pregnancy(adult_prevalence, parameter)[:, None]
        return sensitivity / (1 - sensitivity)

    inputs = {"adult_odds": adult_odds, "infected_pregnancies": lambda: pt.constant(counts)}
    boost = {"rdt_boost": lambda: apply(mechanisms["rdt_boost"], inputs, parameter)}
    odds = apply(mechanisms["rdt_odds"], inputs | boost, parameter)
    return odds / (1 + odds) * pt.ones_like(adult_prevalence)[:, None] * np.ones(gravidities)


def at_later_visits(gravidities: int, parameter: Lookup) -> Tensor:
    """Return the sensitivity by (gravidity, whether PCR was positive at the last visit)."""
    by_gravidity = parameter("later_gravidity") * np.arange(gravidities)[:, None]
    logit = parameter("later_intercept") + by_gravidity + parameter("later_previous") * np.arange(2)
    return 1 / (1 + exp(-logit))
