"""The plots. Each function returns a matplotlib figure."""

from malariafit.reporting.bistability_plots import bistability
from malariafit.reporting.check_plots import observations
from malariafit.reporting.map_plots import burden
from malariafit.reporting.pair_plots import pairs
from malariafit.reporting.posterior_plots import parameters, prior_sensitivity, traces
from malariafit.reporting.prediction_plots import comparison, incidence_curves, predictions
from malariafit.reporting.pregnancy_plots import pregnancy
from malariafit.reporting.projection_plots import projection
from malariafit.reporting.series_plots import series
from malariafit.reporting.site_plots import site_eirs

__all__ = [
    "bistability",
    "burden",
    "comparison",
    "incidence_curves",
    "observations",
    "pairs",
    "parameters",
    "predictions",
    "pregnancy",
    "prior_sensitivity",
    "projection",
    "series",
    "site_eirs",
    "traces",
]
