"""What PyMC does not offer in public."""

from typing import Any

import pymc as pm
from pymc.initial_point import make_initial_point_expression


def initial_values(model: pm.Model) -> list[Any]:
    """Return a graph of each free variable's central value, on the scale that samplers use."""
    graphs: list[Any] = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return graphs
