"""Notes on a result, and the label of simulated data."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

SIMULATED_NOTE = "The data are SIMULATED. These results say nothing about malaria in the field."


def with_notes[T: (pd.DataFrame, "xr.Dataset")](table: T, *notes: str, simulated: bool) -> T:
    """Attach remarks to a result. One from simulated data always says so."""
    if simulated:
        notes = (SIMULATED_NOTE, *notes)
    label = simulated if isinstance(table, pd.DataFrame) else int(simulated)  # NetCDF has no bool
    table.attrs = {"notes": list(notes), "simulated": label}
    return table
