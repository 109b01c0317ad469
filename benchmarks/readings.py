"""Fit the readings of the 2014 and 2015 likelihoods that the papers leave open."""

import pandas as pd
from shared_fits import field_fit, show

import malariafit as mf

WATCHED = ["b_0", "I_C0", "alpha_A", "d_U"]
SEVERE = ["theta_0", "theta_1", "I_V0", "kappa_V", "u_V", "P_VM", "d_VM", "a_V", "f_V0", "gamma_V"]


def medians(fits: list[mf.Fit], names: list[str]) -> pd.DataFrame:
    rows = []
    for fit in fits:
        table = mf.summary(fit).set_index("parameter").dropna(subset="published_low")
        inside = table["median"].between(table["published_low"], table["published_high"])
        found = table["median"].reindex(names).to_dict()
        rows.append({"model": fit.name, **found, "inside": f"{inside.sum()} of {len(inside)}"})
    scores = mf.compare(fits)[["model", "elpd_diff", "elpd_diff_se"]]
    return pd.DataFrame(rows).merge(scores)


def main() -> None:
    base = mf.model("griffin2014")
    readings = [base, base.replace(name="nested", pcr="nested"), mf.model("griffin2014_published")]
    show("2014", medians([*map(field_fit, readings)], WATCHED))

    severe, data = mf.model("griffin2015"), mf.load("griffin2015")
    admissions = mf.read({name: table for name, table in data.items() if name != "patients"})
    readings = [severe, severe.replace(name="severe_zero_mean", effect_mean="zero")]
    show("2015", medians([field_fit(model, admissions) for model in readings], SEVERE))


if __name__ == "__main__":
    main()
