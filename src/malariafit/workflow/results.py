"""Notes on a result, and the label of simulated data."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    pass

SIMULATED_NOTE = "The data are SIMULATED. These results say nothing about malaria in the field."


def with_notes(table: pd.DataFrame, *notes: str, simulated: bool) -> pd.DataFrame:
    """Attach remarks to a result. One from simulated data always says so."""
    table.attrs = {"notes": [*[SIMULATED_NOTE] * simulated, *notes], "simulated": simulated}
    return table
