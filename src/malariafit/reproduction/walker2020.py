"""Walker et al. 2020."""

from functools import partial
from typing import Any

import pandas as pd

from malariafit.analyses.pregnancy import pregnancy
from malariafit.datasets import load
from malariafit.modelling.model import model
from malariafit.reproduction.ledger import BOTH_SAMPLERS, Evidence, Ledger
from malariafit.specification.settings import published_values
from malariafit.workflow.simulate import simulate

# Table 3, for models 4, 1, 2 and 3, by what the sensitivity of an RDT depends on.
_DIC = {
    "Transmission and past infections": ("walker2020", 5370.24),
    "Neither": ("walker2020_constant", 5559.64),
    "Transmission": ("walker2020_transmission", 5506.32),
    "Past infections": ("walker2020_gravidity", 5421.68),
}
_IPTP_LOW, _IPTP_HIGH = "IPTp_SP_low_resistance", "IPTp_SP_high_resistance"
_STRATEGIES = {
    "none": "None",
    "ISTp_DP": "ISTp-DP",
    _IPTP_HIGH: "IPTp-SP, high resistance",
    "hybrid_first_visit_AL": "Hybrid with AL",
    "hybrid_first_visit": "Hybrid",
    "hybrid_every_visit": "Hybrid at every visit",
    _IPTP_LOW: "IPTp-SP, low resistance",
    "IPTp_DP_monthly": "Monthly IPTp-DP",
}
_EARLY = "Hybrid after a test on day 70"
# What the abstract concludes, as (no better, no worse) pairs.
_ORDER = (
    ("ISTp_DP", _IPTP_LOW),
    ("ISTp_DP", _IPTP_HIGH),
    (_IPTP_HIGH, "hybrid_first_visit"),
    (_IPTP_HIGH, "hybrid_first_visit_AL"),
    ("hybrid_first_visit", _EARLY),
)


def without_fits(ledger: Ledger) -> None:
    ledger.impossible("Tables 1 and 2", "the fixed biology", "From the 2013 paper: see walker2013.")
    ledger.impossible("Tables 3 and 4", "the six-site fit", "Only Ghana's counts are public.")
    ledger.impossible("Table 5", "the drugs", "An input, which `pregnancy` uses as printed.")
    base, screening = model("walker2020"), load("walker2020")["screening"]
    eir = published_values(base)["eir[Ghana]"][0]
    for row in screening[screening["visit"] == 1].to_dict("records"):
        gravidity = row["gravidity_from"]
        solved, printed = (
            pregnancy(eir, gravidities=[gravidity], parameters=base.replace(rdt_boost=form)).iloc[0]
            for form in ("corrected", "printed")
        )
        prevalence, sensitivity = (
            row["pcr_positive"] / row["tested"],
            row["rdt_positive"] / row["pcr_positive"],
        )
        for quantity, observed, found in [
            ("PCR prevalence", prevalence, solved["pcr_first_visit"]),
            ("RDT sensitivity", sensitivity, solved["rdt_sensitivity"]),
            ("RDT sensitivity, by the misprinted formula", sensitivity, printed["rdt_sensitivity"]),
        ]:
            name = f"Ghana; gravidity {gravidity}; {quantity}"
            ledger.add("Reported shares", Evidence.RECOMPUTED, name, observed, found)
    _strategies(ledger)


def _strategies(ledger: Ledger) -> None:
    simulated = partial(
        pregnancy, 100, gravidities=[1, "all"], resistance="high", women=100_000, seed=ledger.seed
    )
    early = simulated(strategy="hybrid_first_visit", early_test=70).assign(strategy=_EARLY)
    table = pd.concat([simulated(strategy=list(_STRATEGIES)), early])
    remark = "Extra days of placental infection at an EIR of 100. Above 0 is the paper's order."
    for gravidity, rows in table.groupby("gravidity"):
        days = rows.set_index("strategy")["placental_days"]
        women = "All pregnancies" if gravidity == "all" else "First pregnancies"
        for worse, better in _ORDER:
            name = f"{women}: {_STRATEGIES[worse]}; against {_STRATEGIES.get(better, better)}"
            extra = days[worse] - days[better]
            verdict: dict[str, Any] = {"agrees": bool(extra > 0), "remark": remark}
            ledger.add("Order of the strategies", Evidence.RECOMPUTED, name, found=extra, **verdict)

    everyone = table[table["gravidity"] == "all"].set_index("strategy")
    remark = (
        "New infections after the first visit, in all pregnancies at an EIR of 100. A hybrid tests "
        "at the first visit unless it says otherwise. The paper's values could not be consulted."
    )
    for title, column in {
        "Share infected": "any_new_infection",
        "Mean number": "new_infections",
    }.items():
        for name, label in _STRATEGIES.items():
            quantity, found = f"{title}: {label}", everyone[column][name]
            ledger.add("Figure 6", Evidence.RECOMPUTED, quantity, found=found, remark=remark)


def with_fits(ledger: Ledger) -> None:
    simulated = simulate("walker2020", seed=ledger.seed).data
    for evidence, data in {
        Evidence.PARTIAL: load("walker2020"),
        Evidence.SIMULATED: simulated,
    }.items():
        samplers = ["nuts"] if data.simulated else BOTH_SAMPLERS
        ledger.posterior("Table 4", evidence, model("walker2020"), data, samplers=samplers, thin=10)
        fits = {label: ledger.fit(model(name), data) for label, (name, _) in _DIC.items()}
        ledger.ranking("Table 3", evidence, fits, {label: dic for label, (_, dic) in _DIC.items()})
