"""Reading a posterior's draws. Nothing here is slow to import."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from malariafit.arrays import Floats, Indices

type Draws = Mapping[str, Floats]  # each array's first axis runs over the draws

INTERVAL = (0.025, 0.975)
MEDIAN_AND_INTERVAL = [0.5, *INTERVAL]


def flatten(group: xr.Dataset, most: int | None = None) -> dict[str, Floats]:
    """Return a group's variables with their chains end to end, thinned to `most` draws if given."""
    kept = slice(None) if most is None else evenly_spaced(draw_count(group), most)
    return {
        str(name): variable.to_numpy().reshape(-1, *variable.shape[2:])[kept]
        for name, variable in group.data_vars.items()
    }


def draw_count(group: xr.Dataset) -> int:
    return group.sizes["chain"] * group.sizes["draw"]


def evenly_spaced(total: int, most: int) -> Indices:
    """Return the positions of up to `most` draws, spread over all the chains."""
    return np.linspace(0, total - 1, min(most, total)).round().astype(np.int64)


def global_names(posterior: xr.Dataset) -> list[str]:
    """Return the parameters that are single numbers, shared by every site and study."""
    return [str(name) for name, variable in posterior.data_vars.items() if variable.ndim == 2]


def element_names(name: str, labels: Sequence[str] | None) -> list[str]:
    """Return a name for each number in a variable, such as log_eir[Dielmo]."""
    return [name] if labels is None else [f"{name}[{label}]" for label in labels]


def elements(posterior: xr.Dataset) -> tuple[list[str], Floats]:
    """Return every number's name, and the draws as (chain, draw, number)."""
    names, columns = [], []
    for name, variable in posterior.data_vars.items():
        labels = variable[variable.dims[2]].to_numpy().tolist() if variable.ndim > 2 else None
        names += element_names(str(name), labels)
        columns.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return names, np.concatenate(columns, axis=2)
