"""A site's draws as labelled arrays, and their medians and intervals as a table."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariafit.analyses.transmission.projection.runs import OUTCOMES
from malariafit.analyses.transmission.projection.tasks import Results
from malariafit.arrays import Floats
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL
from malariafit.workflow.site_groups import population_shares

_AVERTED = {"clinical_incidence": "incidence_averted", "severe_incidence": "severe_averted"}
# Runs that differ only in groups with nobody in them agree to about this.
_ROUNDING = 1e-8
_ROWS = ("scenario", "date_from", "age_from")


def labelled(
    results: Results,
    periods: tuple[list[str], list[str]],
    edges: Floats,
    scenarios: Sequence[str],
    against: str | None,
    mean_age_years: float,
) -> xr.Dataset:
    """Return each outcome by (draw, scenario, date_from, age_from)."""
    (firsts, lasts), numbers = periods, np.maximum(results.numbers, 0)
    by_band = numbers[..., len(firsts) :].reshape(
        *numbers.shape[:2], len(OUTCOMES), len(firsts), -1
    )
    drawn = xr.Dataset(
        {
            "eir": (("draw", *_ROWS[:2]), numbers[..., : len(firsts)]),
            **{name: (("draw", *_ROWS), by_band[:, :, n]) for n, name in enumerate(OUTCOMES)},
        },
        coords={
            "scenario": list(scenarios),
            "date_from": firsts,
            "date_to": ("date_from", lasts),
            "age_from": edges[:-1],
            "age_to": ("age_from", edges[1:]),
            "population_share": ("age_from", population_shares(edges, mean_age_years)),
        },
    )
    if against is not None:
        for name, averted in _AVERTED.items():
            baseline = drawn[name].sel(scenario=against, drop=True)
            difference = (baseline - drawn[name]).transpose(*drawn[name].dims)
            drawn[averted] = difference.where(abs(difference) > _ROUNDING * baseline, 0)
    return drawn.assign(starting_eir=("draw", np.exp(results.log_eir)))


def summarised(drawn: xr.Dataset, site: str, *, is_severe_fixed: bool) -> pd.DataFrame:
    """Return a row for each scenario, period and band, with limits if there are several draws."""
    shape = drawn["microscopy"].isel(draw=0)

    def column(values: xr.DataArray) -> Floats:
        return np.asarray(values.broadcast_like(shape).transpose(*_ROWS)).ravel()

    labels = [*_ROWS[:2], "date_to", "age_from", "age_to", "population_share"]
    if "against" in drawn.coords:
        labels.insert(1, "against")
    columns = {name: column(drawn[name]) for name in labels}
    withheld: Collection[str] = ()
    if is_severe_fixed:
        withheld = ("severe_incidence", _AVERTED["severe_incidence"])
    for name, values in drawn.data_vars.items():
        quantiles = np.quantile(values, MEDIAN_AND_INTERVAL, axis=0)
        if name in withheld:
            quantiles[1:] = np.nan
        endings = ("", "_low", "_high") if drawn.sizes["draw"] > 1 else ("",)
        for ending, quantile in zip(endings, quantiles, strict=False):
            columns[f"{name}{ending}"] = column(values.isel(draw=0).copy(data=quantile))
    return pd.DataFrame({"site": site, **columns} if site else columns)
