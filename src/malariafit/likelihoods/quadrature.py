"""Adaptive Gauss-Hermite quadrature over one normal effect for each study."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from malariafit.arrays import Floats, Tensor
from malariafit.ops.elementary import exp, log
from malariafit.programs.loops import iterate

USUAL_NODES = 9
_MOST_NEWTON_STEPS = 60
_PROBE = 0.01  # half-width of the differences that give the first and second derivatives
_SETTLED_SDS = 0.05


class NormalEffects:
    """Each study's likelihood L(u) times its Normal(mean, sd) prior, with its mode and width.

    Where the search for a mode does not settle, that study's results are NaN.

    Parameters
    ----------
    log_likelihood
        Maps (effects, *inputs) to log likelihoods, both of shape (node, study).
    inputs
        Every tensor that it reads. Their shapes must be known.
    mean, sd
        `mean` has one value a study, and `sd` broadcasts to it.
    """

    def __init__(
        self,
        log_likelihood: Callable[..., Tensor],
        inputs: Sequence[Tensor],
        mean: Tensor,
        sd: Tensor,
    ) -> None:
        self._log_likelihood = log_likelihood
        self._given = [mean, sd, *inputs]
        # The integral does not depend on where its nodes are, so no gradient passes through them.
        start = np.zeros(mean.type.shape)  # the prior's mean can be very far from the data
        self._mode, _, self._width = iterate(
            self._newton_step, [start] * 3, self._given, _MOST_NEWTON_STEPS
        )

    def log_integral(self, nodes: int = USUAL_NODES) -> Tensor:
        """Return each study's log likelihood with its effect integrated out.

        With Hermite nodes z and weights w, and u = mode + width z::

            integral = width sum of w exp(z^2 / 2) L(u) Normal(u | mean, sd)
        """
        deviates, weights = np.polynomial.hermite_e.hermegauss(nodes)
        terms = self._log_joint_at(deviates) + (np.log(weights) + deviates**2 / 2)[:, None]
        largest = disconnected_grad(terms.max(axis=0))
        return largest + log(exp(terms - largest).sum(axis=0) * self._width)

    def quantile(self, probability: Tensor) -> Tensor:
        """Return that quantile of each study's effect, given its data, from a fine histogram."""
        deviates, spacing = np.linspace(-6, 6, 61, retstep=True)
        terms = self._log_joint_at(deviates)
        masses = exp(terms - terms.max(axis=0)) + 1e-300
        up_to = pt.cumsum(masses, axis=0)
        cells_below = pt.clip(1 + (probability * up_to[-1] - up_to) / masses, 0, 1).sum(axis=0)
        return self._mode + self._width * (deviates[0] + spacing * (cells_below - 0.5))

    def _log_joint_at(self, deviates: Floats) -> Tensor:
        return self._log_joint(self._mode + self._width * deviates[:, None], *self._given)

    def _log_joint(self, effects: Tensor, mean: Tensor, sd: Tensor, *inputs: Tensor) -> Tensor:
        log_prior = -0.5 * pt.square((effects - mean) / sd) - log(sd * np.sqrt(2 * np.pi))
        return self._log_likelihood(effects, *inputs) + log_prior

    def _newton_step(
        self, mode: Tensor, last_move: Tensor, _: Tensor, mean: Tensor, sd: Tensor, *inputs: Tensor
    ) -> list[Tensor]:
        """Return the next mode, the move to it, the width, and whether every study has settled."""
        probed = self._log_joint(mode + _PROBE * np.array([[-1], [0], [1]]), mean, sd, *inputs)
        below, here, above = probed[0], probed[1], probed[2]
        curvature = pt.maximum((2 * here - below - above) / _PROBE**2, 1 / sd**2)
        newton, width = (above - below) / (2 * _PROBE * curvature), 1 / pt.sqrt(curvature)
        # Far from the data a likelihood is nearly straight, and plain Newton steps overshoot.
        # So moves may double while they keep their direction, and must halve when they turn.
        size = abs(last_move)
        limit = pt.where(newton * last_move < 0, size / 2, pt.maximum(2 * size, 1))
        is_moving = abs(newton) > _SETTLED_SDS * width
        move = pt.clip(newton, -limit, limit)
        return [mode + move, move, pt.where(is_moving, np.nan, width), ~pt.any(is_moving)]
