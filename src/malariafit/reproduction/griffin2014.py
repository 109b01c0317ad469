"""Griffin, Ferguson and Ghani 2014."""

import numpy as np

from malariafit.analyses.transmission.equilibrium import equilibrium
from malariafit.datasets import load
from malariafit.modelling.model import model
from malariafit.reproduction.ledger import Evidence, Ledger

# Table 3: millions of cases in Africa, by the share treated.
_CASES = {0.0: 236, 0.2: 244, 0.4: 252, 0.6: 261, 0.8: 272}
_PREVALENCES = (0.1, 0.2, 0.3, 0.4, 0.5)


def without_fits(ledger: Ledger) -> None:
    ledger.impossible("Table 1", "c_D, c_U, gamma_I", "The mosquito-feeding data are not public.")
    ledger.impossible(
        "Table 2", "EIR categories", "An input, which the sites table uses as printed."
    )
    ledger.impossible("Table 3", "totals and shares", "They need the paper's maps of Africa.")
    table = equilibrium(prevalence=_PREVALENCES, treated=list(_CASES), ages=[0, 100])
    cases = table.groupby("treated")["clinical_incidence"].sum()
    remark = "Equal numbers of people at prevalences of 10% to 50%, so only the direction compares."
    for share in list(_CASES)[1:]:
        quantity = f"cases with {share:.0%} treated, over those with none"
        theirs, ours = _CASES[share] / _CASES[0], float(np.divide(cases[share], cases[0.0]))
        ledger.add("Table 3", Evidence.RECOMPUTED, quantity, theirs, ours, remark=remark)


def with_fits(ledger: Ledger) -> None:
    published = model("griffin2014_published")
    ledger.posterior("Table 1", Evidence.PARTIAL, published, load("griffin2014"), chains=4)
