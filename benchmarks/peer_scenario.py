"""Run a scenario written for malariasimulation through `project`, and print its years as CSV.

    python benchmarks/peer_scenario.py tests/reference/dynamic/b_nets.json

Days count from the end of the run-in, in years of 365. As in that program, people have its rounded
parameters and five classes of exposure, seasons are switched on at the start of the run-in, a bite
by a mosquito that then dies on a wall does not count, and the EIR is as it reaches the blood.
"""

import argparse
import json
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import malariafit as mf
from malariafit.biology.transmission.dynamics.drugs import Drug
from malariafit.biology.transmission.dynamics.parameters import BUILT_IN

type Scenario = dict[str, Any]
type Rows = list[dict[str, Any]]

FIRST_YEAR = 2001  # a common year
# fmt: off
PEOPLE = {
    "mean_age": 7663 / 365, "rho": 0.85, "a_0": 8, "sigma2": 1.67,
    "d_T": 5, "d_D": 5, "d_A": 195, "d_U": 110,
    "b_0": 0.59, "b_1": 0.5, "I_B0": 43.9, "kappa_B": 2.16, "u_B": 7.2, "d_B": 3650,
    "phi_0": 0.792, "phi_1": 0.00074, "I_C0": 18.02366, "kappa_C": 2.36949, "u_C": 6.06,
    "d_C": 10950, "P_M": 0.774368, "d_M": 67.6952,
    "d_1": 0.160527, "I_D0": 1.577533, "kappa_D": 0.476614, "u_D": 9.44512, "d_ID": 3650,
    "a_D": 7993.5 / 365, "f_D0": 0.007055, "gamma_D": 4.8183,
    "c_D": 0.068, "c_U": 0.0062, "gamma_I": 1.82425,
}
# fmt: on
LATENT_DAYS = 12
COLUMNS = {
    "prevalence_2_10": ("microscopy", 2, 10),
    "incidence_0_5": ("clinical_incidence", 0, 5),
    "incidence_5_15": ("clinical_incidence", 5, 15),
    "incidence_15_100": ("clinical_incidence", 15, 100),
    "eir": ("eir", 0, 100),
}


def dated(day: int) -> str:
    years, within = divmod(day, 365)
    return (date(FIRST_YEAR, 1, 1) + timedelta(within)).replace(FIRST_YEAR + years).isoformat()


def rounds(settings: dict[str, Any] | None) -> Rows:
    """Return each round's settings, of which any but the days may be one value for all."""
    return pd.DataFrame(settings).to_dict("records") if settings else []


def vector_control(scenario: Scenario, values: dict[str, float]) -> Rows:
    """Return the rows of nets and spraying, and add each round's product to `values`."""
    rows = []
    for n, each in enumerate(rounds(scenario.get("nets"))):
        values |= {
            f"net{n}_d_N0": each["dn0"],
            f"net{n}_r_N0": each["rn0"],
            f"net{n}_r_NM": each["rnm"],
            f"net{n}_half_life": each["insecticide_mean_days"] * np.log(2) / 365,
            f"net{n}_retention": each["retention_mean_days"] / 365,
        }
        rows.append({"kind": "nets", "product": f"net{n}", **each})
    for n, each in enumerate(rounds(scenario.get("spraying"))):
        for curve in "lkm":
            for part in ("theta", "gamma"):
                values[f"spray{n}_{curve}_{part}"] = each[f"{curve}s_{part}"]
        rows.append({"kind": "spraying", "product": f"spray{n}", **each})
    return rows


def mass_drugs(scenario: Scenario) -> Rows:
    return [
        {
            **each,
            "kind": "mda",
            "product": each["drug"],
            "age_from": each["min_age_days"] / 365,
            "age_to": min((each["max_age_days"] + 1) / 365, 100),
        }
        for campaign in scenario.get("mass_drug") or []
        for each in rounds(campaign)
    ]


def treatment(scenario: Scenario, values: dict[str, float]) -> tuple[Rows, float]:
    """Return the rows of treatment, and the share treated at first, whose drug goes in `values`."""
    changes = [each for drug in scenario.get("treatment") or [] for each in rounds(drug)]
    in_use = {each["drug"]: each["coverage"] for each in changes if pd.isna(each["days"])}
    drugs = [Drug(*BUILT_IN["drug"][name.replace("-", "_")]) for name in in_use]
    cured = [share * drug.efficacy for share, drug in zip(in_use.values(), drugs, strict=True)]
    if sum(cured):
        days = [drug.prophylaxis_days(PEOPLE["d_T"]).eval(mode="FAST_COMPILE") for drug in drugs]
        values["d_P"] = np.average(days, weights=cured)
        values["c_T_ratio"] = np.average([drug.c_T_ratio for drug in drugs], weights=cured)
    rows = []
    for day in sorted({each["days"] for each in changes if pd.notna(each["days"])}):
        in_use |= {each["drug"]: each["coverage"] for each in changes if each["days"] == day}
        rows += [
            {"kind": "treatment", "days": day, "product": name, "coverage": share}
            for name, share in in_use.items()
        ]
    return rows, sum(cured)


def monthly(scenario: Scenario) -> pd.DataFrame:
    """Return `COLUMNS` for each year and month after the run-in."""
    values, seasons = dict(PEOPLE), scenario.get("seasonality")
    treatments, treated = treatment(scenario, values)
    rows = [*vector_control(scenario, values), *mass_drugs(scenario), *treatments]
    plan = None
    if rows:
        plan = pd.DataFrame(rows).assign(date=[dated(int(row["days"])) for row in rows])
        plan = plan.filter(["date", "kind", "product", "coverage", "age_from", "age_to"])
    if seasons:
        values["rainfall_floor"] = seasons["floor"]
    run_in_years = scenario["burn_in_years"]
    years = max([scenario["years"], *(int(row["days"]) // 365 + 1 for row in rows)])
    table = mf.project(
        eir=scenario["adult_eir"],
        treated=treated,
        start=f"{FIRST_YEAR - run_in_years}-01-01",
        years=run_in_years + years,
        interventions=plan,
        harmonics=[seasons["g0"], *seasons["g"], *seasons["h"]] if seasons else None,
        species=scenario["species"],
        by="month",
        ages=[0, 2, 5, 10, 15, 100],
        parameters="griffin2014",
        values=values,
        options={"nodes": 5, "run_in": "none", "doomed_bites": "ignored"},
        progress=False,
    )
    means = {}
    for name, (column, low, high) in COLUMNS.items():
        band = table[table["age_from"].ge(low) & table["age_to"].le(high)]
        by_month = band.pivot(index="date_from", columns="age_from", values=column)
        means[name] = np.average(by_month, axis=1, weights=band["population_share"].unique())
    result = pd.DataFrame(means)
    earlier, share = result["eir"].shift().bfill(), LATENT_DAYS / (365 / 12)
    result["eir"] = share * earlier + (1 - share) * result["eir"]
    result.insert(0, "year", result.index // 12 - run_in_years)
    result.insert(1, "month", result.index % 12 + 1)
    return result[result["year"].isin(range(scenario["years"]))].reset_index(drop=True)


def yearly(months: pd.DataFrame) -> pd.DataFrame:
    return months.drop(columns="month").groupby("year", as_index=False).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", type=Path, metavar="FILE.json")
    parser.add_argument("--by", choices=("year", "month"), default="year")
    given = parser.parse_args()
    months = monthly(json.loads(given.scenario.read_text()))
    (months if given.by == "month" else yearly(months)).to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    main()
