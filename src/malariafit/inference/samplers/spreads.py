"""A posterior's spread, from some points and the gradients there. For a normal it is exact."""

import numpy as np
from scipy import linalg

from malariafit.arrays import Floats

_JITTER = 1e-6


def centre_and_scale(points: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Return those of each axis, taken as independent."""
    variance = points.std(axis=0) / gradients.std(axis=0)
    return points.mean(axis=0) + variance * gradients.mean(axis=0), np.sqrt(variance)


def best_stretch(points: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Return L and its inverse, where M = L L' solves M cov(gradients) M = cov(points).

    Both are already less their means. Noise that is small beside the narrow directions would spoil
    the wide ones of a regression, but not of this.
    """
    jitter = 1 + _JITTER * np.eye(points.shape[1])
    root = np.linalg.cholesky(gradients.T @ gradients * jitter / len(points))
    variances, axes = np.linalg.eigh(root.T @ (points.T @ points * jitter / len(points)) @ root)
    scales = variances**0.25
    return linalg.solve_triangular(root.T, axes * scales), (axes / scales).T @ root.T
