"""The plots. Each function returns a matplotlib figure."""

from malariafit.reporting.bistability_plots import bistability
from malariafit.reporting.check_plots import observations
from malariafit.reporting.posterior_plots import parameters, prior_sensitivity, traces
from malariafit.reporting.prediction_plots import comparison, incidence_curves, predictions
from malariafit.reporting.pregnancy_plots import pregnancy
from malariafit.reporting.projection_plots import projection

__all__ = [
    "bistability",
    "comparison",
    "incidence_curves",
    "observations",
    "parameters",
    "predictions",
    "pregnancy",
    "prior_sensitivity",
    "projection",
    "traces",
]
