"""Notes on a result, and the label of simulated data."""

import pandas as pd

SIMULATED_NOTE = "The data are SIMULATED. These results say nothing about malaria in the field."


def with_notes(table: pd.DataFrame, *notes: str, simulated: bool) -> pd.DataFrame:
    """Attach remarks to a result. One from simulated data always says so."""
    if simulated:
        notes = (SIMULATED_NOTE, *notes)
    table.attrs = {"notes": list(notes), "simulated": simulated}
    return table
