"""Walker et al. 2020."""

from malariafit.analyses.pregnancy import pregnancy
from malariafit.datasets import load
from malariafit.modelling.model import model
from malariafit.reproduction.ledger import Evidence, Ledger
from malariafit.specification.settings import published_values
from malariafit.workflow.simulate import simulate

# Table 3, for models 4, 1, 2 and 3.
_DIC = {
    "walker2020": 5370.24,
    "walker2020_constant": 5559.64,
    "walker2020_transmission": 5506.32,
    "walker2020_gravidity": 5421.68,
}


def without_fits(ledger: Ledger) -> None:
    ledger.impossible("Tables 1 and 2", "the fixed biology", "From the 2013 paper: see walker2013.")
    ledger.impossible("Tables 3 and 4", "the six-site fit", "Only Ghana's counts are public.")
    ledger.impossible(
        "Table 5", "the drugs", "An input, which `pregnancy --draws` uses as printed."
    )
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
            ("RDT sensitivity, bracket as printed", sensitivity, printed["rdt_sensitivity"]),
        ]:
            name = f"Ghana, gravidity {gravidity}, {quantity}"
            ledger.add("Reported shares", Evidence.RECOMPUTED, name, observed, found)


def with_fits(ledger: Ledger) -> None:
    simulated = simulate("walker2020", seed=ledger.seed).data
    for evidence, data in {
        Evidence.PARTIAL: load("walker2020"),
        Evidence.SIMULATED: simulated,
    }.items():
        ledger.posterior("Table 4", evidence, model("walker2020"), data, thin=10)
        fits = {name: ledger.fit(model(name), data) for name in _DIC}
        ledger.ranking("Table 3", evidence, fits, _DIC)
