"""From one pregnancy to the next: means over the women of a site and a range of gravidities."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.pregnancy.course import Course, Placenta
from malariafit.biology.pregnancy.fertility import Fertility
from malariafit.biology.pregnancy.mechanisms import PLACENTAL_SLOTS
from malariafit.biology.pregnancy.women import Women
from malariafit.ops.level_chain import carry
from malariafit.ops.level_jumps import jumps
from malariafit.specification.options import Lookup, Mechanism, arguments_of

COUNTERS = ("infections", "pregnancies")
# Immunity changes slowly at high counts, so those are followed on ever wider steps.
_INFECTION_COUNTS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 52, 68, 90, 128])
MOST_EXPOSURES = int(_INFECTION_COUNTS[-1])
_NEGLIGIBLE_SHARE = 1e-3
_NOTABLE_SHARE = 0.005  # the accuracy that is stated for every other approximation


def cap_doubts(shares: Floats, most: int, mechanisms: Mapping[str, Mechanism]) -> list[str]:
    """Return a warning if these shares of women, with too many exposures to count, matter."""
    is_read = any("exposures" in arguments_of(mechanisms[name]) for name in PLACENTAL_SLOTS)
    message = (
        f"Up to {np.max(shares):.1%} of a group's women have had more placental infections than "
        f"the {most} that are counted, so their immunity is understated. Check the EIR, and "
        "distrust the highest gravidities."
    )
    return [message] if is_read and np.max(shares) > _NOTABLE_SHARE else []


class Cohorts(NamedTuple):
    """Groups of pregnant women: each one's site, and its first and last gravidity."""

    site: Indices
    first: Indices
    last: Indices

    def weights(self, fertility: Sequence[Fertility]) -> Floats:
        """Return (cohort, gravidity) weights that turn sums over lifetimes into means.

        Gravidities that matter to no cohort are cut off. A cohort with no pregnancies gets zeros.
        """
        expected = np.array([each.pregnancies.sum(axis=1) for each in fertility])[self.site]
        gravidity = np.arange(1, expected.shape[1] + 1)
        inside = (gravidity >= self.first[:, None]) & (gravidity <= self.last[:, None])
        matters = inside * expected > _NEGLIGIBLE_SHARE * (inside * expected).sum(axis=1)[:, None]
        totals = (matters * expected).sum(axis=1, keepdims=True)
        weights: Floats = matters / np.where(totals > 0, totals, 1)
        return weights[:, : max(int((matters * gravidity).max()), 1)]


class Lives:
    """The pregnancies of some cohorts, with the immunity that earlier ones left.

    A woman's count v changes only at delivery, and never wanes. With s, lambda and W of `course`::

        v' = v + n                   if it counts "infections"
        v' = v + min(n, 1)           if it counts "pregnancies" that had any
        n  ~ Bernoulli(s) + Poisson(lambda W)

    Parameters
    ----------
    fertility
        One for each site.
    counter
        What immunity counts.
    """

    def __init__(
        self,
        women: Women,
        fertility: Sequence[Fertility],
        cohorts: Cohorts,
        mechanisms: Mapping[str, Mechanism],
        parameter: Lookup,
        counter: str,
        delay_days: int,
    ) -> None:
        self._women, self._site, self._counter = women, cohorts.site, counter
        self._weights = cohorts.weights(fertility)
        self.gravidities = self._weights.shape[1]
        moves = np.stack([each.moves[: self.gravidities] for each in fertility], axis=-1)
        self._moves = np.ascontiguousarray(moves[..., women.site_of_column])
        if counter == "infections":
            self.exposures = _INFECTION_COUNTS
        else:
            self.exposures = np.arange(self.gravidities)
        placenta = Placenta.at(self.exposures, mechanisms, parameter)
        self.course = Course(women, placenta, parameter, delay_days)

    def means(self, values: Tensor) -> Tensor:
        """Return (cohort, value) means of (value, exposures, band, column) outcomes."""
        return self._carried(values, 1)[:, 0]

    def share_at_cap(self) -> Tensor:
        """Return the share of each cohort whose count has stopped at `MOST_EXPOSURES`."""
        is_capped = (self.exposures == MOST_EXPOSURES)[None, :, None, None]
        return self.means(is_capped * pt.ones_like(self.course.never_infected))[:, 0]

    def split_means(self, values: Tensor) -> Tensor:
        """Return `means` as (cohort, earlier infected pregnancies, value) parts that add up."""
        return self._carried(values, self.gravidities)

    def _carried(self, values: Tensor, tallies: int) -> Tensor:
        stay, count = self.course.never_infected, len(self.exposures)
        if self._counter == "infections":
            carried, later = (part.reshape((count, -1)) for part in self.course.infections)
            rise = jumps(carried, later, self.exposures).reshape((count, *stay.type.shape))
        else:
            one_up = np.eye(count)[np.minimum(np.arange(count) + 1, count - 1)]
            rise = one_up[..., None, None] * (1 - stay)[:, None]
        sums = carry(stay, rise, values, self._moves, tallies)
        sums = pt.specify_shape(sums, (self.gravidities, tallies, values.type.shape[0], None))
        by_cohort = self._women.by_site(sums).dimshuffle(3, 0, 1, 2)[self._site]
        return (by_cohort * self._weights[..., None, None]).sum(axis=1)
