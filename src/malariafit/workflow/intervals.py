"""Which predictions get an interval, and what an interval leaves out."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from malariafit.arrays import Floats
from malariafit.inference.posterior import INTERVAL
from malariafit.modelling.model import Model, paper_of
from malariafit.specification.priors import Prior


def outside_estimates(model: Model, chosen: Collection[str] = ()) -> dict[str, Prior]:
    """Return the published uncertainty of what the model holds at an estimate from other data.

    Parameters that the user has `chosen` stay as they are.
    """
    settings = model.priors
    return {
        name: estimate
        for name, estimate in paper_of(model).outside_estimates.items()
        if name not in chosen and settings.get(name) == estimate.mode
    }


def with_fixed_driver(model: Model, quantities: Iterable[str], fixed: Collection[str]) -> list[str]:
    """Return the quantities whose interval would leave out what drives them."""
    drivers = paper_of(model).drivers
    return [name for name in quantities if drivers.get(name) in fixed]


def limits(
    results: Mapping[str, Floats], fixed: Collection[str], withheld: Collection[str]
) -> tuple[dict[str, Floats], list[str]]:
    """Return each quantity's (low or high, row) 95% limits from its (draw, row) values, and notes.

    Limits are NaN for the `withheld` quantities, and wherever the draws do not differ: an interval
    of no width would pass for certainty.
    """
    found = {}
    for name, drawn in results.items():
        has_none = (np.ptp(drawn, axis=0) == 0) | (name in withheld)
        found[name] = np.where(has_none, np.nan, np.quantile(drawn, INTERVAL, axis=0))
    notes, blank = [], [name for name, each in found.items() if np.isnan(each).all()]
    if blank:
        notes.append(f"No interval is given where what drives it is fixed: {', '.join(blank)}.")
    if any(np.isnan(each).any() for name, each in found.items() if name not in blank):
        notes.append("A row that is the same in every draw has no interval.")
    if fixed:
        notes.append(f"The intervals leave out any uncertainty in {', '.join(fixed)}.")
    return found, notes
