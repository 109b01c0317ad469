"""What PyMC does not offer in public."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.rewriting import logprob_rewrites_db


def initial_values(model: pm.Model, given: Mapping[str, Any] | None = None) -> list[Any]:
    """Return a graph of each free variable's mean, or value `given`, on the samplers' scale."""
    chosen = {model[name]: value for name, value in (given or {}).items()}
    graphs: list[Any] = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | chosen,
        return_transformed=True,
    )
    return graphs


def log_density_terms(model: pm.Model, variables: list[Any], *, jacobian: bool) -> list[Any]:
    """Return ``model.logp(variables, sum=False)``, with the model's arithmetic left as written.

    PyMC would flatten nested products, and so repeat whatever two of them share.
    """
    as_written = logprob_rewrites_db.query("+basic", "-pre-canonicalize", "-post-canonicalize")
    try:
        terms: list[Any] = transformed_conditional_logp(
            variables,
            rvs_to_values=model.rvs_to_values,
            rvs_to_transforms=model.rvs_to_transforms,
            jacobian=jacobian,
            ir_rewriter=as_written,
        )
    except (NotImplementedError, RuntimeError):  # a density that is derived may need the rewrites
        terms = model.logp(variables, sum=False, jacobian=jacobian)
    return terms
