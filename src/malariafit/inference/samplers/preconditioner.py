"""A change of coordinates under which a posterior is nearly a standard normal.

The chains move in z, and the density's own position is::

    y = centre + stretch z
    x = middle + width sinh((asinh(y) - skew) / tail)

The matrix undoes correlations. The second line bends each axis alone, which shortens the long
tail that the log or logit of a parameter has when the data allow it to reach its limit. Those
tails, and the ridges that they curve, are otherwise what mixes slowest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import optimize

from malariafit.arrays import Floats, Indices
from malariafit.backend.numba_cache import cached_jit
from malariafit.inference.density import Density
from malariafit.inference.samplers.conditional import Conditional
from malariafit.inference.samplers.spreads import best_stretch, centre_and_scale
from malariafit.programs.machine import Code, Rows, run

_WIDTH_SDS = 2.0
_FIT_STEPS = 25
_BEND_PENALTY = 10.0  # keeps a bend small unless the draws call for it
_PROBE = 1e-4
# No axis is taken to be wider than this at a mode, where a log or logit may be nearly flat.
_WIDEST_SD = 2.0


@dataclass(frozen=True)
class Preconditioner:
    """`bends` has rows of middle, width, skew, tail and centre. `stretch` may be empty.

    With `conditional` coordinates, x is their w.
    """

    bends: Floats
    stretch: Floats
    conditional: Conditional | None = None

    @classmethod
    def linear(cls, middle: Floats, stretch: Floats | None = None) -> Self:
        zeros, ones = np.zeros_like(middle), np.ones_like(middle)
        matrix = np.empty((0, 0)) if stretch is None else np.ascontiguousarray(stretch)
        return cls(np.array([middle, ones, zeros, ones, zeros]), matrix)

    @classmethod
    def by_axis(cls, draws: Floats, gradients: Floats) -> Self:
        """Return one that only moves and scales each axis."""
        middle, width = centre_and_scale(draws, gradients)
        return cls(
            np.array([middle, width, 0 * width, np.ones_like(width), 0 * width]), np.empty((0, 0))
        )

    @classmethod
    def at_mode(cls, density: Density, mode: Floats) -> Self:
        """Return Laplace's approximation, from differences of the gradient."""
        gradients = density.gradients(np.vstack([mode, mode + _PROBE * np.eye(len(mode))]))
        hessian = np.nan_to_num((gradients[1:] - gradients[0]) / _PROBE, posinf=0, neginf=0)
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return cls.linear(mode, directions / np.sqrt(np.maximum(abs(curvatures), _WIDEST_SD**-2)))

    @classmethod
    def learnt_from(cls, draws: Floats, gradients: Floats) -> Self:
        """Return the one that minimises the mean of |z + gradient in z|^2, the Fisher divergence.

        That is 0 at every draw of a standard normal, so few draws are enough.
        """
        middle, width = np.median(draws, axis=0), _WIDTH_SDS * draws.std(axis=0)
        scaled = (draws - middle) / width
        root = np.sqrt(1 + scaled**2)
        divergence = _FisherDivergence(np.arcsinh(scaled), gradients * width * root + scaled / root)
        divergence(np.zeros(2 * len(middle)))
        # An axis on a ridge is far more sensitive to its bend than the others are.
        unit = np.tile(1 / divergence.ridge_ratio, 2)

        def in_units(bend: Floats) -> tuple[float, Floats]:
            value, gradient = divergence(bend * unit)
            return value, gradient * unit

        # Stopping early only leaves the samplers less efficient.
        found = optimize.minimize(
            in_units,
            0 * unit,
            jac=True,
            method="L-BFGS-B",
            bounds=[*zip(-2.5 / unit, 2.5 / unit, strict=True)],
            options={"maxfun": _FIT_STEPS},
        )
        in_units(found.x)
        rows = [middle, width, divergence.skew, divergence.tail, divergence.centre]
        return cls(np.array(rows), np.ascontiguousarray(divergence.stretch))

    def to_position(self, z: Floats) -> tuple[Floats, Floats]:
        """Return x for rows of z, and the log Jacobian, as far as it varies."""
        middle, width, skew, tail, centre = self.bends
        # Not by BLAS, whose last digits depend on the number of rows.
        y = centre + (np.einsum("nj,ij->ni", z, self.stretch) if self.stretch.size else z)
        scaled = np.sinh((np.arcsinh(y) - skew) / tail)
        x, log_jacobian = middle + width * scaled, np.log((1 + scaled**2) / (1 + y**2)).sum(1) / 2
        for n in range(len(z)) if self.conditional else ():
            x[n], more, _ = self.conditional.to_position(x[n])  # type: ignore[union-attr]
            log_jacobian[n] += more
        return x, log_jacobian

    def from_position(self, position: Floats) -> Floats:
        middle, width, skew, tail, centre = self.bends
        if self.conditional:
            (position,) = self.conditional.from_positions(position[None])
        y = np.sinh(tail * np.arcsinh((position - middle) / width) + skew) - centre
        return np.linalg.solve(self.stretch, y) if self.stretch.size else y

    def of(self, density: Density) -> Callable[[Floats], tuple[float, Floats]]:
        """Return the log density and its gradient in z, for one thread."""
        if self.conditional:
            return partial(self._through, self.conditional, density)
        fixed = *density.program.code, density.new_memory(), self.bends, self.stretch
        results_at = density.program.input_size

        def log_density(z: Floats) -> tuple[float, Floats]:
            gradient = np.empty(len(z))
            return _in_new_coordinates(*fixed, results_at, z, gradient), gradient

        log_density(np.zeros(self.bends.shape[1]))  # or nutpie's thread would compile it
        return log_density

    def _through(self, inner: Conditional, density: Density, z: Floats) -> tuple[float, Floats]:
        w, slopes, gradient = np.empty(len(z)), np.empty((2, len(z))), np.empty(len(z))
        of_bends = _bend(self.bends, self.stretch, z, w, slopes)
        log_density, by_w = inner.log_density(density, w)
        is_finite = _pull_back(self.stretch, slopes, by_w, gradient)
        return log_density + of_bends if is_finite else -math.inf, gradient


class _FisherDivergence:
    """As a function of each axis's skew and log tail, at the best matrix for those.

    It keeps what it found at its last call. Draws and gradients are in asinh((x - middle) / width).
    """

    def __init__(self, draws: Floats, gradients: Floats) -> None:
        self._draws, self._gradients = draws, gradients

    def __call__(self, bend: Floats) -> tuple[float, Floats]:
        count, (self.skew, log_tail) = len(self._draws), bend.reshape(2, -1)
        self.tail = tail = np.exp(log_tail)
        growth = np.exp(tail * self._draws + self.skew)
        y, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        tanh, scaled_gradient = y / cosh, self._gradients / (tail * cosh)
        score = scaled_gradient - tanh / cosh
        centred_y, centred_score = y - y.mean(axis=0), score - score.mean(axis=0)
        self.stretch, inverse = best_stretch(centred_y, centred_score)
        self.centre = y.mean(axis=0) + self.stretch @ (score.mean(axis=0) @ self.stretch)
        self.ridge_ratio = centred_y.std(axis=0) * centred_score.std(axis=0)

        residual = centred_y @ inverse.T + centred_score @ self.stretch
        by_y, by_score = residual @ inverse, residual @ self.stretch.T
        by_skew = by_y * cosh - by_score * (score * tanh + 1 / (cosh * cosh * cosh))
        by_log_tail = by_skew * (tail * self._draws) - by_score * scaled_gradient
        gradient = np.append(by_skew.sum(axis=0), by_log_tail.sum(axis=0)) + _BEND_PENALTY * bend
        total = np.sum(residual**2) + _BEND_PENALTY * np.sum(bend**2)
        return float(total / count), 2 * gradient / count


_jitted = partial(cached_jit, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@_jitted
def _bend(bends: Floats, stretch: Floats, z: Floats, x: Floats, slopes: Floats) -> float:
    """Fill in x, and the slopes in y of x and of the log Jacobian, which is returned."""
    log_jacobian = 0.0
    for i in range(len(z)):
        y = bends[4, i] + (0.0 if len(stretch) else z[i])
        for j in range(len(stretch)):
            y += stretch[i, j] * z[j]
        root = math.sqrt(1 + y * y)
        growth = math.exp((math.copysign(math.log(abs(y) + root), y) - bends[2, i]) / bends[3, i])
        sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        x[i] = bends[0, i] + bends[1, i] * sinh
        log_jacobian += math.log(cosh / root)
        slopes[0, i] = bends[1, i] * cosh / (bends[3, i] * root)
        slopes[1, i] = (sinh / (cosh * bends[3, i]) - y / root) / root
    return log_jacobian


@_jitted
def _pull_back(stretch: Floats, slopes: Floats, by_x: Floats, gradient: Floats) -> bool:
    """Fill in the gradient in z, and return whether it is finite."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    for i in range(len(gradient)):
        by_y = by_x[i] * slopes[0, i] + slopes[1, i]
        if not math.isfinite(by_y):
            return False
        if not len(stretch):
            gradient[i] = by_y
        for j in range(len(stretch)):
            gradient[j] += stretch[i, j] * by_y
    return True


@_jitted
def _in_new_coordinates(
    instructions: Indices,
    factors: Floats,
    rows: Rows,
    frames: Indices,
    kernels: Indices,
    memory: Floats,
    bends: Floats,
    stretch: Floats,
    results_at: int,
    z: Floats,
    gradient: Floats,
) -> float:
    """Return the log density and fill in its gradient. An impossible point has minus infinity."""
    slopes = np.empty((2, len(z)))
    log_jacobian = _bend(bends, stretch, z, memory, slopes)
    run(Code(instructions, factors, rows, frames, kernels), memory)
    log_density = memory[results_at] + log_jacobian
    is_finite = _pull_back(stretch, slopes, memory[results_at + 1 :], gradient)
    return float(log_density) if is_finite and math.isfinite(log_density) else -math.inf
