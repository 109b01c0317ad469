"""What each way of finding cases and infections finds. The paper has no rapid tests."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.errors import DataError
from malariafit.ops.elementary import logistic, logit
from malariafit.specification.options import Choice, Lookup
from malariafit.specification.parameters import REAL, Parameter
from malariafit.tables.columns.visits import days_between_visits
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some

#: The parameter that holds the share of cases found by each method. Daily visits find them all.
DETECTION_PARAMETERS = {"daily": None, "weekly": "r_W", "passive": "r_P"}
RDT_MODEL = "griffin2014_rdt"
RDT_OPTION = Choice("how rapid tests relate to microscopy", ("refused", "logit_linear"))
RDT_PARAMETERS = (
    Parameter("rdt_intercept", "logit of RDT prevalence where microscopy finds half", REAL),
    Parameter("rdt_slope", "rise in logit RDT prevalence with logit microscopy prevalence"),
)

_MARGIN = 1e-12  # interpolation can just cross 0 or 1


def share_detected(detection: str, parameter: Lookup) -> Tensor:
    """Return the share of cases that one way of finding them finds.

    It is r_P with no visits, r_W with one a week, and 1 with one a day. The paper has only those
    three; between them it is taken to be linear in the visits a day.
    """
    visits_per_day = [1 / days_between_visits(method) for method in DETECTION_PARAMETERS]
    total: Tensor = pt.zeros(())
    for name, is_this in zip(DETECTION_PARAMETERS.values(), np.eye(3), strict=True):
        weight = np.interp(1 / days_between_visits(detection), visits_per_day[::-1], is_this[::-1])
        if weight:
            total += weight * (parameter(name) if name else 1.0)
    return total


def share_positive(test: str, mean: Callable[[str], Tensor], parameter: Lookup) -> Tensor:
    """Return a test's prevalence, given the equilibrium's `mean` of a quantity in some rows.

    Rapid tests follow microscopy::

        logit p_rdt = rdt_intercept + rdt_slope logit p_microscopy
    """
    if test != "rdt":
        return mean(test)
    slide = pt.clip(mean("microscopy"), _MARGIN, 1 - _MARGIN)
    return logistic(parameter("rdt_intercept") + parameter("rdt_slope") * logit(slide))


def refuse_rdt_rows(data: Data, remedy: str) -> None:
    """Name the rows of rapid tests, if there are any, and say how to switch their link on."""
    tests = data["prevalence"]["test"]
    if places := [data.locate("prevalence", row) for row in tests.index[tests == "rdt"]]:
        raise DataError(
            f"These rows are of rapid tests (RDT): {name_some(places, most=5)}. Rapid tests stay "
            f"positive after parasites clear, so they need a link to microscopy. {remedy} to "
            "switch it on, or remove the rows."
        )
