"""Rounds that each reach a random share of people, and replace what they had."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.constants import OLDEST_YEARS

#: Nobody reaches quite everyone, so that the mean over those who are left always exists.
NEARLY_ALL = 1 - 1e-9


class Round[P](NamedTuple):
    """A campaign, or a change of treatment, so many days after the run begins."""

    day: float
    coverage: Tensor
    product: P
    from_years: float = 0.0
    to_years: float = OLDEST_YEARS


def elapsed(day: Floats, starts_days: Floats, length_days: float) -> tuple[Floats, Floats]:
    """Return the share of each interval that comes after a day, and that part's mean days since."""
    since_end = np.maximum(starts_days + length_days - day, 0)
    share = np.minimum(since_end / length_days, 1)
    share = np.round(share, 9)  # so that a round on an edge stays out of the interval before
    return share, since_end - share * length_days / 2


def latest(reached: Sequence[Tensor]) -> list[Tensor]:
    """Return the share of people whose latest round is each one, given in order of time.

    For coverages p::

        share_i = p_i (product over later rounds j of 1 - p_j)
    """
    shares, missed = [], pt.ones(())
    for coverage in reversed(reached):
        shares.append(coverage * missed)
        missed = missed * (1 - coverage)
    return shares[::-1]
