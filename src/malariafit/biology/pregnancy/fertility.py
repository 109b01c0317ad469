"""When women conceive: from a table of rates to the age band of each pregnancy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from malariafit.arrays import Floats
from malariafit.constants import DAYS_PER_YEAR, DELIVERY_DAY

BAND_EDGES_YEARS = np.arange(15.0, 51.0, 5.0)
BANDS = len(BAND_EDGES_YEARS) - 1
BAND_DAYS = int(5 * DAYS_PER_YEAR)
#: As in the authors' program, a woman's death is tested only when she would have conceived.
DEATHS_PER_DAY = 0.009208788 / DAYS_PER_YEAR


@dataclass(frozen=True, eq=False)
class Fertility:
    """Yearly rates of the next conception, by age band and number of earlier pregnancies.

    With rate F in her band and at her parity, a woman who is not pregnant conceives on a day with
    probability::

        1 - exp(-F / 365)

    She starts at 15 with no pregnancies, and each lasts 280 days.
    """

    rates_per_year: Floats

    @cached_property
    def pregnancies(self) -> Floats:
        """Those that a 15-year-old can expect, by (gravidity, band)."""
        by_band: Floats = self._joint.sum(axis=1)
        return by_band

    @cached_property
    def moves(self) -> Floats:
        """The probability of each pregnancy in each band, given the band of the one before."""
        before = np.vstack([np.eye(BANDS)[0], self.pregnancies[:-1]])[..., None]
        moves: Floats = self._joint / np.where(before > 0, before, 1)
        return moves

    @cached_property
    def _joint(self) -> Floats:
        """Pregnancies by (gravidity, band of the one before, band), followed day by day."""
        joint = np.zeros((self.rates_per_year.shape[1], BANDS, BANDS))
        # The women who become free to conceive on each day, by the band of their last conception.
        freed = np.zeros((BANDS, (BANDS + 1) * BAND_DAYS))
        freed[0, 0] = 1
        for parity, rates in enumerate(self.rates_per_year.T):
            freed_next = np.zeros_like(freed)
            for band, stay in enumerate(np.exp(-rates / DAYS_PER_YEAR)):
                start = band * BAND_DAYS
                entering = freed[:, start : start + BAND_DAYS]
                alive = lfilter([1], [1, -stay * np.exp(-DEATHS_PER_DAY)], entering)
                conceived = alive * (1 - stay) * np.exp(-DEATHS_PER_DAY * DELIVERY_DAY)
                joint[parity, :, band] = conceived.sum(axis=1)
                freed_next[band, start + DELIVERY_DAY :][:BAND_DAYS] = conceived.sum(axis=0)
                freed[:, start + BAND_DAYS] += entering @ stay ** np.arange(BAND_DAYS, 0, -1)
            freed = freed_next
        return joint
