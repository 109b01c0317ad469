"""The table of sites from which a projection starts."""

from dataclasses import replace

from malariafit.tables.columns import row_checks
from malariafit.tables.definitions.sites import SITE
from malariafit.tables.schema import Column, Draft, Table
from malariafit.validation import EIR_RANGE


def _check_one_level(draft: Draft) -> None:
    draft.flag(
        draft.given["eir"] == draft.given["prevalence"],
        "give one of eir and prevalence, and leave the other blank.",
    )


STARTING_POINTS = Table(
    "sites",
    columns=(
        replace(SITE, refers_to=None),
        Column(
            "eir",
            "real",
            "the EIR before any intervention",
            unit="infectious bites per adult per year",
            required=False,
            keeps_blanks=True,
            at_least=EIR_RANGE[0],
            at_most=EIR_RANGE[1],
        ),
        Column(
            "prevalence",
            "share",
            "the share positive by microscopy at ages 2 to 10 on the start date, such as 0.3",
            synonyms=("pfpr",),
            required=False,
            keeps_blanks=True,
            above=0,
            at_most=1,
        ),
        Column(
            "treated",
            "share",
            "the share of cases treated effectively, such as 0.4",
            required=False,
            keeps_blanks=True,
            at_least=0,
            at_most=1,
        ),
    ),
    steps=(row_checks.unique("site"), _check_one_level),
)
