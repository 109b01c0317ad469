"""A made-up paper: the share of mosquitoes that are infected, against rainfall."""

from pathlib import Path

from malariafit.readers.pipeline import read_as
from malariafit.tables.columns import row_checks
from malariafit.tables.data import Data
from malariafit.tables.definitions.sites import SITE
from malariafit.tables.schema import Column, Table

DISSECTIONS = Table(
    "dissections",
    (
        SITE,
        Column("rainfall_mm", "real", "the month's rainfall", "mm", above=0),
        Column("with_oocysts", "count", "mosquitoes that had oocysts", at_least=0),
        Column("dissected", "count", "mosquitoes dissected", above=0),
    ),
    steps=(row_checks.unique("site"), row_checks.not_more_than("with_oocysts", "dissected")),
    marks=("with_oocysts",),
)


def _simulated() -> Data:
    return read_as(
        [Path(__file__).with_name("dissections.csv")],
        name="simulated_toy",
        credit="Simulated with intercept -3 and gradient 0.8. These are not field data.",
        simulated=True,
        tables={DISSECTIONS.name: DISSECTIONS},
    )


TABLES = (DISSECTIONS,)
DATASETS = {"simulated_toy": _simulated}
