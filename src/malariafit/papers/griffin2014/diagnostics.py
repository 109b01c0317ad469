"""What each way of finding cases and infections finds. The paper has no rapid tests."""

from collections.abc import Callable

import pytensor.tensor as pt

from malariafit.errors import DataError
from malariafit.ops.elementary import log, logistic
from malariafit.ops.kernel import Tensor
from malariafit.specification.options import Choice, Lookup
from malariafit.specification.parameters import REAL, Parameter
from malariafit.tables import Data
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


def share_positive(test: str, mean: Callable[[str], Tensor], parameter: Lookup) -> Tensor:
    """Return a test's prevalence, given the equilibrium's `mean` of a quantity in some rows."""
    if test != "rdt":
        return mean(test)
    slide = pt.clip(mean("microscopy"), _MARGIN, 1 - _MARGIN)
    return logistic(parameter("rdt_intercept") + parameter("rdt_slope") * log(slide / (1 - slide)))


def refuse_rdt_rows(data: Data, remedy: str) -> None:
    """Name the rows of rapid tests, if there are any, and say how to switch their link on."""
    tests = data["prevalence"]["test"]
    if places := [data.locate("prevalence", row) for row in tests.index[tests == "rdt"]]:
        raise DataError(
            f"These rows are of rapid tests (RDT): {name_some(places, most=5)}. Rapid tests stay "
            f"positive after parasites clear, so they need a link to microscopy. {remedy} to "
            "switch it on, or remove the rows."
        )
