"""`summary`: the posterior table, beside the paper's."""

import pandas as pd

from malariafit.errors import warn
from malariafit.inference.diagnostics import posterior_table
from malariafit.inference.fit_file import Fit, as_fit, doubts_of, problems_of
from malariafit.modelling.model import Model, as_model, paper_of
from malariafit.specification.settings import declaration, published_values
from malariafit.specification.site_models import BY_SITE, COEFFICIENTS
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import with_notes

_PUBLISHED = ["published", "published_low", "published_high"]


def summary(fit: FitLike, *, local: bool = False) -> pd.DataFrame:
    """Return each parameter's median, 95% interval and diagnostics, and its published values.

    It warns (`FitWarning`) if the chains have not converged.

    Parameters
    ----------
    fit
        A `Fit` or its file.
    local
        Whether to include the parameters of each site, treatment group and study.

    Returns
    -------
    pandas.DataFrame
        A row for each `parameter`. Its `median`, and the 95% limits `low` and `high`, are in its
        `unit`, as are `published`, `published_low` and `published_high`, which are NaN where the
        paper gives none. `ess_bulk` is the effective number of draws, and `r_hat` compares the
        chains: it should be at most 1.01.

    Examples
    --------
    >>> table = mf.summary("fit.nc").set_index("parameter")
    >>> table.loc[["d_U"], ["median", "low", "high", "published", "unit"]].round()
               median   low  high  published  unit
    parameter
    d_U          75.0  39.0  96.0      110.0  days
    """
    fit = as_fit(fit)
    warn(problems_of(fit) + doubts_of(fit))
    return summary_table(fit, local=local)


def summary_table(fit: Fit, *, local: bool) -> pd.DataFrame:
    model, posterior = as_model(fit), fit.posterior
    table = posterior_table(posterior)
    main = is_main(model, table["parameter"])
    table = beside_published(model, table[main] if main.any() and not local else table)

    notes = []
    # Agreeing with the values that data were simulated from reproduces nothing.
    if (compared := table["published_low"].count()) and not fit.data.simulated:
        inside = table["median"].between(table["published_low"], table["published_high"])
        outside = ", ".join(table["parameter"][table["published_low"].notna() & ~inside])
        notes.append(
            f"{inside.sum()} of {compared} medians are inside the published 95% intervals"
            + (f"; outside: {outside}." if outside else ".")
        )
    return with_notes(table, *notes, simulated=fit.data.simulated)


def is_main(model: Model, names: "pd.Series[str]") -> "pd.Series[bool]":
    """Mark the global parameters, formulas' coefficients, and the paper's main ones of sites."""
    variable = names.str.partition("[")[0]
    return (variable == names) | variable.isin([*paper_of(model).main_by_site, *COEFFICIENTS])


def beside_published(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Add each parameter's published value and interval, and its unit."""
    published = pd.DataFrame.from_dict(published_values(model), orient="index", columns=_PUBLISHED)
    table = table.join(published.astype(float), on="parameter").reset_index(drop=True)
    names = table["parameter"].str.partition("[")[0].str.removesuffix(BY_SITE)
    units = [declaration(model, name).unit for name in names]
    return table.assign(unit=units)
