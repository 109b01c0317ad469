"""The equilibrium of sites that differ in their days of prophylaxis."""

from collections.abc import Callable

import numpy as np
from pytensor.gradient import disconnected_grad

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.transmission.equilibrium import Equilibrium
from malariafit.ops.elementary import exp, log
from malariafit.specification.options import Lookup

_NODES = np.polynomial.chebyshev.chebpts1(4)
_MARGIN = 0.01  # keeps the nodes apart where all the sites are alike


class ByProphylaxis:
    """Solutions at four values of d_P that span the sites', and the cubic in log d_P through them.

    With y_i the solution at the Chebyshev node x_i, a site whose log d_P is x has::

        y = sum_i y_i (product over the other nodes j of (x - x_j) / (x_i - x_j))

    Parameters
    ----------
    solve
        Returns the equilibrium of every site, given the parameters.
    days
        Each site's d_P.
    """

    def __init__(
        self, solve: Callable[[Lookup], Equilibrium], parameter: Lookup, days: Tensor
    ) -> None:
        log_days = log(days)
        # The result hardly depends on where the nodes are, so no gradient passes through them.
        most, least = disconnected_grad(log_days.max()), -disconnected_grad((-log_days).max())
        centre, reach = (most + least) / 2, (most - least) / 2 + _MARGIN

        def at(node_days: Tensor) -> Equilibrium:
            return solve(lambda name: node_days if name == "d_P" else parameter(name))

        self._solutions = [at(exp(centre + reach * node)) for node in _NODES]
        self._position = (log_days - centre) / reach

    def mean(
        self,
        name: str,
        site: Indices,
        from_years: Floats,
        to_years: Floats,
        *,
        times: str | None = None,
    ) -> Tensor:
        """Return one value a row, as `Equilibrium.mean` does."""
        total: Tensor = 0.0
        for node, solution in zip(_NODES, self._solutions, strict=True):
            term = solution.mean(name, site, from_years, to_years, times=times)
            for other in _NODES[node != _NODES]:
                term *= (self._position[site] - other) / (node - other)
            total += term
        return total
