"""Why do PRISM's children have more cases than their prevalence implies?

The steady model is fitted to the three cohorts before any spraying, with 90% treated and every case
found. Each variant frees one thing, for all three sites at once. The EIRs that light traps measured
(Kamya et al. 2015: 310, 32 and 2.8) are not fitted, so they are a check.
"""

import warnings

import pandas as pd
from shared_fits import show

import malariafit as mf
from malariafit.specification.settings import point_values

BEFORE = "2014-12-01"
SITES = ["nagongera", "kihihi", "walukuba"]
# The scatter between sites' age bands is that of the 47 sites.
COMMON = {"treated": 0.9, "alpha_c": 0.156, "inv_theta": 0.019, "sigma_c": 0, "sigma_p": 0}
VARIANTS = {
    "as published": {},
    "slides miss more": {"sigma_p": 1},
    "more cases recorded": {"sigma_c": 1},
    "both of those": {"sigma_p": 1, "sigma_c": 1},
    "slower clinical immunity": {"I_C0": "LogNormal(2.9, 1)"},
    "shorter infections": {"d_A": "LogNormal(5.27, 1)"},
    "longer prophylaxis": {"d_P": "LogNormal(3, 0.7)"},
    "more even biting": {"sigma2": "Uniform(0.05, 3)"},
    "immunity and infections": {"I_C0": "LogNormal(2.9, 1)", "d_A": "LogNormal(5.27, 1)"},
}


def pooled() -> dict[str, pd.DataFrame]:
    prism, tables = mf.load("prism"), {"sites": pd.DataFrame({"site": SITES, "study": "prism"})}
    counts = {"incidence": ["cases", "person_years"], "prevalence": ["positive", "examined"]}
    for name, columns in counts.items():
        rows = prism[name][prism[name]["date_to"] < BEFORE]
        tables[name] = rows.groupby(["site", "age_from", "age_to"], as_index=False)[columns].sum()
    tables["incidence"] = tables["incidence"].assign(detection="daily", age_band=range(15))
    return tables


def fitted(name: str, changes: dict[str, object], tables: dict[str, pd.DataFrame]) -> mf.Fit:
    base = mf.model("griffin2014")
    fixed = {key: value for key, value in point_values(base).items() if key in base.priors}
    model = base.replace(name=name, priors=fixed | COMMON | changes)
    return mf.fit(model, tables, chains=2, draws=250, tune=150, seed=1, progress=False)


def eirs(fit: mf.Fit) -> dict[str, float]:
    return fit.posterior["log_eir"].median(["chain", "draw"]).to_series().transform("exp").to_dict()


def shortfall(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return children's cases, beside those at the EIR that their prevalence alone gives."""
    surveys, cases = (tables[name].query("age_to < 15") for name in ("prevalence", "incidence"))
    rows = []
    for site, eir in eirs(fitted("surveys", {}, {"prevalence": surveys})).items():
        own = cases[cases["site"] == site]
        rates = mf.equilibrium(eir, treated=0.9, ages=[*own["age_from"], own["age_to"].max()])
        years = own["person_years"].to_numpy()
        implied = rates["clinical_incidence"] @ years / years.sum()
        seen = own["cases"].sum() / years.sum()
        rows.append({"site": site, "eir": eir, "implied": implied, "seen": seen})
    return pd.DataFrame(rows)


def main() -> None:
    warnings.simplefilter("ignore", mf.FitWarning)  # the table shows R-hat
    tables, fits, rows = pooled(), [], []
    show("Cases per child-year", shortfall(tables))
    for name, changes in VARIANTS.items():
        fits.append(fit := fitted(name, changes, tables))
        summary = mf.summary(fit, local=True)
        freed = summary[~summary["parameter"].str.startswith("log_eir")].to_dict("records")
        text = "{parameter} {median:.3g} ({low:.3g} to {high:.3g})"
        estimates = "; ".join(text.format(**each) for each in freed)
        rows.append(
            {"model": name, **eirs(fit), "r_hat": summary["r_hat"].max(), "freed": estimates}
        )
    scores = mf.compare(fits, progress=False)[["model", "waic"]]
    show("Variants, with each site's EIR", scores.merge(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
