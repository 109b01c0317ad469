"""Elementary functions that work in float64, whatever they are given.

PyTensor's own would give the log of a small integer in half precision.
"""

import pytensor.tensor as pt

from malariafit.arrays import Tensor

_TINY = 1e-30


def _floats(x: Tensor) -> Tensor:
    return pt.as_tensor_variable(x).astype("float64")


def exp(x: Tensor) -> Tensor:
    """Return e to the power x."""
    return pt.exp(_floats(x))


def log(x: Tensor) -> Tensor:
    """Return the natural logarithm."""
    return pt.log(_floats(x))


def log_gamma(x: Tensor) -> Tensor:
    """Return the log of the gamma function, for 0 < x < 1e38."""
    return pt.gammaln(_floats(x))


def logistic(x: Tensor) -> Tensor:
    """Return the inverse of the logit."""
    return 1 / (1 + exp(-x))


def logit(share: Tensor) -> Tensor:
    """Return log(p / (1 - p))."""
    return log(share / (1 - share))


def with_odds_times(share: Tensor, factor: Tensor) -> Tensor:
    """Return p k / (1 - p + p k), whose odds are k times those of p. It holds at 0 and 1 too."""
    weighted = share * factor
    return weighted / (1 - share + weighted)


def power(base: Tensor, exponent: Tensor) -> Tensor:
    """Return base ** exponent for base >= 0, with a finite gradient where the base is 0."""
    return exp(exponent * log(base + _TINY))
