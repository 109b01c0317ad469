"""Changes of coordinate that straighten a posterior for the samplers. They leave it as it is.

Each replaces the logarithm of one positive parameter. It may read other parameters, on the log or
logit scale that PyMC gives them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Tensor


class Warp(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The parameter that it changes, and then those that it reads."""

    def to_log(self, z: Tensor, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return the parameter's logarithm, and the log Jacobian, log(d logarithm / dz)."""

    def from_log(self, logs: Mapping[str, float]) -> float:
        """Return the new coordinate."""


@dataclass(frozen=True)
class NearZero:
    """For a parameter that acts as zero below about `scale`, and in proportion above it.

    On the log scale that is a funnel. Here the long tail is short, and the rest is a square root::

        parameter = scale softplus(z)^2
    """

    name: str
    scale: float

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def to_log(self, z: Tensor, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        log_root = pt.log(pt.softplus(z))
        return np.log(self.scale) + 2 * log_root, np.log(2) - pt.softplus(-z) - log_root

    def from_log(self, logs: Mapping[str, float]) -> float:
        root = np.sqrt(np.exp(logs[self.name]) / self.scale)
        return float(root + np.log(-np.expm1(-root)))


@dataclass(frozen=True)
class Pivot:
    """For the offset in (x / offset) ** power, where the data pin that term down at one `x`.

    The offset then bends away as the power falls. `direct` is how far it is also known itself::

        log offset = log x + z (direct + 1 / (power + 0.3))
    """

    offset: str
    power: str
    x: float
    direct: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return self.offset, self.power

    def to_log(self, z: Tensor, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        stretch = self._stretch(pt.exp(logs[self.power]))
        return np.log(self.x) + z * stretch, pt.log(stretch)

    def from_log(self, logs: Mapping[str, float]) -> float:
        return float((logs[self.offset] - np.log(self.x)) / self._stretch(np.exp(logs[self.power])))

    def _stretch(self, power: Tensor) -> Tensor:
        return self.direct + 1 / (power + 0.3)  # bounded, as a power near 0 pins nothing down


@dataclass(frozen=True)
class Ratio:
    """For a parameter of which the data know only its ratio to a share.

    The coordinate z is the log of that ratio::

        parameter = share exp(z)
    """

    name: str
    share: str

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, self.share

    def to_log(self, z: Tensor, logs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        return z - pt.softplus(-logs[self.share]), 0.0

    def from_log(self, logs: Mapping[str, float]) -> float:
        return float(logs[self.name] + np.logaddexp(0, -logs[self.share]))
