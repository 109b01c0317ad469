"""Posterior draws in the long layout that malariasimulation ships."""

import pandas as pd

from malariafit.errors import DataError
from malariafit.readers.pipeline import read_other
from malariafit.readers.sources import TableSource
from malariafit.tables.definitions.draws import DRAWS

TRACE_COLUMNS = ["draw", "chain", "chain_draw"]


def read_draws(source: TableSource) -> tuple[pd.DataFrame, list[str], bool]:
    """Return a column for each parameter, indexed by whatever traces the draws.

    Notes, and whether the draws came from simulated data, follow it.
    """
    long, notes, simulated = read_other(source, DRAWS)
    trace = [name for name in TRACE_COLUMNS if long[name].notna().all()]
    long = long.astype(dict.fromkeys(trace, "int64"))
    wide = long.pivot(index=trace, columns="parameter", values="value").rename_axis(columns=None)
    partial = wide.loc[:, wide.isna().any()]
    if len(partial.columns):
        name = partial.count().idxmax()
        lacking = partial[partial[name].isna()]
        draw, instead = lacking.index.get_level_values("draw")[0], lacking.iloc[0].dropna().index
        remedy = "Give whole draws."
        if len(instead):
            remedy = f"It has {instead[0]!r}: spell each name the same way in every draw."
        raise DataError(f"Draw {draw} has no {name}, though other draws do. {remedy}")
    return wide, notes, simulated
