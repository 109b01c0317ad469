"""Women as the general population's equilibrium has them at conception."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.pregnancy.fertility import BAND_EDGES_YEARS
from malariafit.biology.transmission.equilibrium import Equilibrium
from malariafit.biology.transmission.quantities import STATES
from malariafit.ops.lanes import padded

_BANDS_YEARS = BAND_EDGES_YEARS[:-1], BAND_EDGES_YEARS[1:]
_RATES = ("force_of_infection", "disease", "patent_clearance")
IS_INFECTED = np.isin(STATES, ["D", "A", "U"]).astype(float)


class Women:
    """Values by (age band, column). A column is one biting class of one site.

    Parameters
    ----------
    equilibrium
        Solved on a Gauss-Hermite mixture, whose weights are `class_weights`.
    treated
        The share of cases treated: one number, or one for each site.
    """

    def __init__(self, equilibrium: Equilibrium, class_weights: Floats, treated: Tensor) -> None:
        self._equilibrium = equilibrium
        self.sites = len(class_weights)
        self.class_weights = class_weights[0][class_weights[0] > 0]
        # The solver pads each site to whole lanes. Here they are packed, and padded once.
        used = np.flatnonzero(class_weights)
        columns = np.pad(used, (0, padded(len(used)) - len(used)), mode="edge")
        self.site_of_column: Indices = columns // class_weights.shape[1]
        self.treated = treated[self.site_of_column] if treated.ndim else treated
        values = equilibrium.by_exposure((*_RATES, *STATES), *_BANDS_YEARS)[:, :, columns]
        values = pt.specify_shape(values, (None, None, len(columns)))
        self.infection_per_day, self.disease, self.patent_clearance = (values[n] for n in range(3))
        #: By (state, band, column), in the order of `STATES`.
        self.states = values[len(_RATES) :]

    def by_class(self, values: Tensor) -> Tensor:
        """Split the last axis from columns into (site, class)."""
        shape = (self.sites, len(self.class_weights))
        return values[..., : shape[0] * shape[1]].reshape((*values.type.shape[:-1], *shape))

    def by_site(self, values: Tensor) -> Tensor:
        """Average the last axis over each site's biting classes."""
        return (self.by_class(values) * self.class_weights).sum(axis=-1)

    @cached_property
    def adult_prevalence(self) -> Tensor:
        """The share x of each site's people aged 15 to 49 who carry parasites.

        With n_i people in band i, and weight w_h on biting class h::

            x = 1 - sum_i sum_h n_i w_h (S + P)_ih / sum_i n_i
        """
        clear = self.states[STATES.index("S")] + self.states[STATES.index("P")]
        people = self._equilibrium.people(*_BANDS_YEARS)
        return 1 - self.by_site((clear * people[:, None]).sum(axis=0)) / pt.sum(people)
