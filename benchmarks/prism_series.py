"""The default fit to PRISM through time: its coverage of rows, and the fall under spraying."""

import numpy as np
import pandas as pd
from shared_fits import field_fit, show

import malariafit as mf

PERIODS = {"before": ("2013-12-01", "2014-11-30"), "bendiocarb": ("2015-02-01", "2016-06-30")}


def check(fit: mf.Fit) -> None:
    rows = mf.ppc(fit, draws=1000)
    coverage = rows.groupby(["site", "measure"], as_index=False)["inside"].agg(["mean", "size"])
    show(f"Rows in their 95% intervals: {rows['inside'].mean():.1%}", coverage)

    table, drawn = fit.data["incidence"], mf.replicate(fit, draws=1000)["cases"].to_numpy()
    rates = []
    for site, children in table[table["age_to"] < 15].groupby("site"):
        for period, (first, last) in PERIODS.items():
            own = children[children["date_from"].between(first, last)]
            years = own["person_years"].sum()
            quantiles = np.quantile(drawn[:, own.index].sum(axis=1) / years, [0.5, 0.025, 0.975])
            rates.append((site, period, own["cases"].sum() / years, *quantiles))
    columns = ["site", "period", "seen", "fitted", "low", "high"]
    show("Cases per child-year", pd.DataFrame(rates, columns=columns))


if __name__ == "__main__":
    check(field_fit(mf.model("griffin2014_dynamic"), "prism"))
