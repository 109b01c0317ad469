"""How sites are made up from the exposures and treated fractions at which the model is solved.

EIR and the relative biting rate zeta act only through their product. So one lattice of
x = log(EIR zeta) serves every site, and a site is a normal mixture over it::

    x ~ Normal(log EIR - sigma^2 / 2, variance sigma^2)
"""

import math
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.ops.elementary import exp
from malariafit.ops.lanes import padded

LATTICE_STEP = 0.75
_TAIL_SDS = 4.0
_TREATED_POINTS = 4
# Every lattice covers at least these EIRs, whatever the priors say.
_USUAL_LOG_EIR = (math.log(1e-3), math.log(2e4))
# With less heterogeneity than this the lattice would have to be very fine.
_LEAST_LATTICE_SD = 0.35


@dataclass(frozen=True)
class Sites:
    """Each site's transmission and treatment. Sites of one group share a treated fraction."""

    log_eir: Tensor
    treated: Tensor
    group: Indices


@dataclass(frozen=True)
class Reach:
    """The (lowest, highest) values that the solution must be right for."""

    log_eir: tuple[float, float]
    log_exposure_sd: tuple[float, float]


@dataclass(frozen=True)
class Mixture:
    """Where to solve, and each site's weights on those solutions (see `ops.band_sums`)."""

    log_exposure: Tensor  # (column,) bites on an adult in a year
    treated: Tensor  # (layer, column)
    column_weights: Tensor  # (site, width)
    first_column: Indices  # (site,)
    layer_weights: Tensor  # (site, layer)


def covered_log_eir(reach: Reach) -> tuple[float, float]:
    """Return the range of log EIR outside which a converged mixture gives NaN."""
    return min(reach.log_eir[0], _USUAL_LOG_EIR[0]), max(reach.log_eir[1], _USUAL_LOG_EIR[1])


def converged_mixture(sites: Sites, variance: Tensor, reach: Reach, *, exact: bool) -> Mixture:
    """Return weights on a lattice. Beyond its reach they are NaN, never a wrong number.

    A site's weights add up to 1, and at the point x are in proportion to::

        exp(-(x - log EIR + sigma^2 / 2)^2 / (2 sigma^2))

    Unless `exact`, many treated fractions are interpolated from a few.
    """
    least_sd, most_sd = reach.log_exposure_sd
    if least_sd < _LEAST_LATTICE_SD:
        return gauss_hermite_mixture(sites, variance, nodes=8 if most_sd < 0.5 else 40)

    lowest, highest = covered_log_eir(reach)
    step = min(LATTICE_STEP, least_sd)
    first = math.floor((lowest - most_sd**2 / 2 - _TAIL_SDS * most_sd) / step)
    last = math.ceil((highest - least_sd**2 / 2 + _TAIL_SDS * most_sd) / step)
    columns = padded(last - first + 1)
    lattice = step * np.arange(first, first + columns)

    sd = pt.sqrt(variance)
    covered = (sites.log_eir >= lowest) & (sites.log_eir <= highest)
    covered &= (sd >= least_sd * (1 - 1e-9)) & (sd <= most_sd * (1 + 1e-9))
    centre = sites.log_eir - variance / 2 + pt.where(covered, 0.0, np.nan)
    density = exp(pt.square(lattice - centre[:, None]) * (-0.5 / variance))

    points, group_weights = _treated_layers(sites.treated, int(sites.group.max()) + 1, exact)
    return Mixture(
        log_exposure=pt.as_tensor_variable(lattice),
        treated=points[:, None] * np.ones(columns),
        column_weights=density * (1 / density.sum(axis=1, keepdims=True)),
        first_column=np.zeros_like(sites.group),
        layer_weights=group_weights[sites.group],
    )


def _treated_layers(treated: Tensor, groups: int, exact: bool) -> tuple[Tensor, Tensor]:
    if exact or groups <= _TREATED_POINTS:
        return pt.specify_shape(treated, (groups,)), pt.as_tensor_variable(np.eye(groups))
    points: Floats = (np.polynomial.chebyshev.chebpts1(_TREATED_POINTS) + 1) / 2
    # Horner's rule on the Lagrange polynomials, highest power first.
    coefficients = np.linalg.inv(np.vander(points))
    weights = coefficients[0]
    for coefficient in coefficients[1:]:
        weights = weights * treated[:, None] + coefficient
    return pt.as_tensor_variable(points), weights


def gauss_hermite_mixture(sites: Sites, variance: Tensor, nodes: int) -> Mixture:
    """Give each site its own exposure classes.

    Eq. 3 of the 2014 supplement, with x_i the Gauss-Hermite nodes of a standard normal::

        zeta_i = exp(-sigma^2 / 2 + sigma x_i)
    """
    count = len(sites.group)
    deviates, weights = np.polynomial.hermite_e.hermegauss(nodes)
    unused = (0, padded(nodes) - nodes)
    deviates, weights, nodes = np.pad(deviates, unused), np.pad(weights, unused), padded(nodes)
    site = np.repeat(np.arange(count), nodes)
    heterogeneity = pt.sqrt(variance) * np.tile(deviates, count) - variance / 2
    return Mixture(
        log_exposure=sites.log_eir[site] + heterogeneity,
        treated=sites.treated[sites.group[site]][None],
        column_weights=np.tile(weights / weights.sum(), (count, 1)),
        first_column=nodes * np.arange(count),
        layer_weights=np.ones((count, 1)),
    )
