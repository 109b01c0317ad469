"""exp, log and log-gamma in a form that the compiler can vectorise.

Numba calls the C library once per element for these, which would be most of a gradient's cost.
The versions here are polynomials without branches, accurate to a few units in the last place.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from scipy import special

# Reassociation stays off: it would cancel the rounding trick in `exp`.
_inline: Callable[[Callable[..., float]], Callable[..., float]] = numba.njit(
    fastmath={"contract"}, error_model="numpy", forceinline=True
)

_LOG_2 = math.log(2)
_LOG_2_HIGH = 0.693147180369123816490  # its low bits are zero, so whole multiples are exact
_LOG_2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
_BERNOULLI = tuple((n, float(special.bernoulli(n)[-1])) for n in range(14, 0, -2))
_LOG_GAMMA_SERIES = tuple(number / (n * (n - 1)) for n, number in _BERNOULLI)
_DIGAMMA_SERIES = tuple(number / n for n, number in _BERNOULLI)
_STIRLING_FROM = 8  # Stirling's series has converged this far from zero
_HALF_LOG_TAU = 0.5 * math.log(math.tau)


@_inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule in x^2, for alternate coefficients, so that two chains run side by side."""
    last = other = 0.0
    for coefficient in coefficients:
        last, other = other * (x * x) + coefficient, last
    return other * x + last


@_inline
def exp(x: float) -> float:
    rounded = x * (1 / _LOG_2) + _ROUNDER
    octaves = rounded - _ROUNDER
    remainder = (x - octaves * _LOG_2_HIGH) - octaves * _LOG_2_LOW
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    result = _polynomial(_EXP_SERIES, remainder) * float(scale)
    result = 0.0 if x < -708.0 else result
    return math.inf if x > 709.0 else result


@_inline
def log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    octaves = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (octaves << 52)).view(np.float64))
    ratio = (mantissa - 1) / (mantissa + 1)
    result = float(np.int32(octaves)) * _LOG_2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    result = result if x < math.inf else x
    result = -math.inf if x == 0 else result
    return math.nan if x < 0 else result


@_inline
def log_gamma(x: float) -> float:
    rising = x
    for offset in range(1, _STIRLING_FROM):
        rising *= x + offset
    far = x + _STIRLING_FROM
    inverse = 1 / far
    series = inverse * _polynomial(_LOG_GAMMA_SERIES, inverse * inverse)
    return (far - 0.5) * log(far) - far + _HALF_LOG_TAU + series - log(rising)


@_inline
def digamma(x: float) -> float:
    rising, slope = x, 1.0
    for offset in range(1, _STIRLING_FROM):
        slope = slope * (x + offset) + rising
        rising *= x + offset
    far = x + _STIRLING_FROM
    inverse = 1 / far
    series = inverse * inverse * _polynomial(_DIGAMMA_SERIES, inverse * inverse)
    return log(far) - 0.5 * inverse - series - slope / rising
