"""What a figure says of a site: its name for a reader, and its fitted level of transmission."""

import numpy as np
import pandas as pd
import xarray as xr

from malariafit.datasets import griffin2014
from malariafit.inference.fit_file import Fit
from malariafit.modelling.model import as_model, paper_of
from malariafit.tables.data import Data, site_names


def place_names(data: Data) -> "pd.Series[str]":
    """Return "Place, Country" by site. Names that would then be alike stay as they were typed."""
    sites = data["sites"] if "sites" in data else pd.DataFrame({"site": site_names(data)})
    typed = sites["site"].astype("str")
    names = typed.str.replace("_", " ")
    names = names.mask(names.str.islower(), names.str.capitalize())
    if griffin2014.CREDIT in data.credit:
        names = typed.map(griffin2014.PLACES).fillna(names)
    if "country" in sites and sites["country"].nunique() > 1:
        names += (", " + sites["country"]).where(sites["country"] != "", "")
    return names.mask(names.duplicated(keep=False), typed).set_axis(typed).rename("place")


def site_transmission(fit: Fit) -> xr.DataArray | None:
    """Return draws of each site's EIR, or of the paper's own measure, if those were fitted."""
    name, posterior = next(iter(paper_of(as_model(fit)).axes)), fit.posterior
    draws = posterior.get(name)
    if f"log_{name}" in posterior:
        draws = xr.apply_ufunc(np.exp, posterior[f"log_{name}"])
    return draws.rename(name) if draws is not None and "site" in draws.dims else None
