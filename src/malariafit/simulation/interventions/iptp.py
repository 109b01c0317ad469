"""Preventive treatment in pregnancy. It changes birthweights, and leaves transmission alone."""

from collections.abc import Iterator, Sequence

from malariafit.biology.pregnancy.strategies import STRATEGIES
from malariafit.biology.transmission.dynamics.effects import Effects
from malariafit.simulation.interventions.kind import Delivery, Family, Kind, Row, daily

#: The pregnancy model's strategy for each product.
STRATEGY_OF = {
    "SP_low": "IPTp_SP_low_resistance",
    "SP_high": "IPTp_SP_high_resistance",
    "SP_sextuple": "IPTp_SP_sextuple_resistance",
    "DP": "IPTp_DP",
}


def _delivered(rows: Sequence[Row], end_day: float) -> Iterator[Delivery]:
    """There is a pregnancy for each birth, and its doses are counted with the newborns."""
    for row in rows:
        doses = row.coverage * len(STRATEGIES[STRATEGY_OF[row.product]].visit_days)
        yield Delivery.at_age(
            "iptp_DP" if row.product == "DP" else "iptp", daily(row, end_day), doses, 0
        )


def _check(row: Row) -> str | None:
    if not row.product:
        return "iptp needs a product: SP_low, SP_high or SP_sextuple, by SP's resistance; or DP."
    return None


IPTP = Kind(
    "iptp",
    lambda _: Effects(),
    ("coverage", "product"),
    synonyms=("intermittent preventive treatment in pregnancy", "tpig", "tpi"),
    family=Family("drug in pregnancy", (), {x: (y,) for x, y in STRATEGY_OF.items()}, lambda _: {}),
    check=_check,
    has_plateau=False,
    delivered=_delivered,
)
