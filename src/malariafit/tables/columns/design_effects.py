"""How much less a row of a clustered survey says than as many people chosen one by one."""

from malariafit.tables.columns import row_checks
from malariafit.tables.schema import Column, Draft

DESIGN_EFFECT = "design_effect"
#: The correlation of two people of one cluster, where only the number of clusters is known.
CLUSTER_CORRELATION = 0.1

DESIGN_COLUMNS = (
    Column(
        DESIGN_EFFECT,
        "real",
        "the variance of the share positive, over that of a simple random sample",
        synonyms=("deff",),
        required=False,
        kept=False,
        above=0,
    ),
    Column(
        "clusters",
        "integer",
        "the number of clusters that the people came from",
        synonyms=("n clusters", "number of clusters"),
        required=False,
        kept=False,
        at_least=1,
    ),
)


def settle_design_effect(draft: Draft) -> None:
    """Keep a column of design effects if any is above 1.

    With no design effect, n people from k > 1 clusters have Kish's::

        D = 1 + (n / k - 1) correlation
    """
    values = draft.values
    row_checks.not_more_than("clusters", "examined")(draft)
    typed, clusters = values[DESIGN_EFFECT], values["clusters"].where(values["clusters"] > 1)
    implied = 1 + (values["examined"] / clusters - 1) * CLUSTER_CORRELATION
    draft.note(
        typed.isna() & implied.notna(),
        f"took design_effect from clusters, with a correlation of {CLUSTER_CORRELATION} in each",
    )
    draft.note(typed < 1, "took a design_effect below 1 as 1")
    values[DESIGN_EFFECT] = typed.fillna(implied).fillna(1.0).clip(lower=1)
    if (values[DESIGN_EFFECT] > 1).any():
        draft.extra.append(DESIGN_EFFECT)
