"""The EIRs at which a pregnancy model's own population has given prevalences."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import PchipInterpolator

from malariafit.arrays import Floats
from malariafit.errors import InputError
from malariafit.inference.at_draws import draw_by_draw
from malariafit.papers.walker.outcomes import child_prevalence
from malariafit.specification.formulas import require_possible
from malariafit.specification.options import Symbols
from malariafit.specification.settings import Settings

_LOG_EIRS = np.linspace(np.log(1e-4), np.log(1e4), 185)


def matching_eirs(model: Settings, drawn: Mapping[str, Floats], prevalences: Floats) -> Floats:
    """Return by (draw, prevalence) the least EIR that gives each, by microscopy at ages 2 to 10."""
    if "detection" not in model._options and model.options["patent_clearance"] != "age":
        raise InputError(
            f"The fit of {model.name} does not record how microscopy finds infections in its "
            "population. Name that population again (--population)."
        )
    parameter = Symbols()
    graph = child_prevalence(model, parameter, pt.constant(np.exp(_LOG_EIRS)))
    (curves,) = draw_by_draw(parameter, [graph])(drawn)
    require_possible(curves)
    found = []
    for curve in curves:
        falls = np.flatnonzero(np.diff(curve) <= 0)
        rising = curve[: falls[0] + 1] if falls.size else curve
        for prevalence in prevalences[(prevalences < rising[0]) | (prevalences > rising[-1])]:
            where = ", in one of its draws" if len(curves) > 1 else ""
            raise InputError(
                f"A prevalence of {prevalence:g} is beyond the population of {model.name}, which "
                f"gives {rising[0]:.2g} to {rising[-1]:.3g}{where}. Check it, or the share that "
                "is treated (--set treated=0.2)."
            )
        inverse = PchipInterpolator(np.log(rising), _LOG_EIRS[: len(rising)])
        found.append(np.exp(inverse(np.log(prevalences))))
    return np.array(found)
