"""The figures of a fit, chosen by name as the command `plot` does."""

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from malariafit.errors import InputError, one_of, warn
from malariafit.inference.fit_file import Fit, as_fit, doubts_of, problems_of
from malariafit.reporting import plots
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.compare import compare
from malariafit.workflow.ppc import Checks

_OF_A_FIT: dict[str, Callable[[Fit], Figure]] = {
    "parameters": plots.parameters,
    "site_eirs": plots.site_eirs,
    "predictions": plots.predictions,
    "incidence_curves": plots.incidence_curves,
    "traces": plots.traces,
    "prior_sensitivity": plots.prior_sensitivity,
}
_NAMES = (*_OF_A_FIT, "pairs", "series", "comparison")


def figure_named(
    name: str, fits: Sequence[FitLike], sites: Sequence[str], parameters: Sequence[str]
) -> Figure:
    """Return one of the plots, or else the data and predictions of the measure of that name."""
    if parameters and name != "pairs":
        raise InputError(f"Only pairs takes parameters, and not {name}. Leave them out.")
    if name in _NAMES and len(sites) > (1 if name == "series" else 0):
        raise InputError("Only a measure takes several sites, and series one. Leave some out.")
    if name == "comparison":
        return plots.comparison(compare(fits, by="kind", future="none"))
    if len(fits) > 1:
        raise InputError(f"Only comparison takes several fits. Give {name} one.")
    fit = as_fit(fits[0])
    warn(problems_of(fit) + doubts_of(fit))
    if name == "pairs":
        return plots.pairs(fit, parameters)
    if name == "series":
        return plots.series(fit, *sites)
    if name in _OF_A_FIT:
        return _OF_A_FIT[name](fit)
    rows = Checks.of(fit).by_age
    one_of("FIGURE", name, dict.fromkeys([*_NAMES, *rows["measure"], *rows["kind"]]))
    rows = rows[(rows["measure"] == name) | (rows["kind"] == name)]
    for site in sites:
        one_of("site", site, rows["site"].unique())
    return plots.observations(rows[rows["site"].isin(sites)] if sites else rows, name)
