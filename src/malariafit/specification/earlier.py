"""An earlier posterior that stands as a model's prior. It is plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from malariafit.specification.copula import Copula
from malariafit.specification.priors import Setting, parse_setting


@dataclass(frozen=True)
class EarlierPosterior:
    """All that a later fit needs of an earlier one.

    Attributes
    ----------
    source
        What it is, such as "the fit to mine" or "the published draws".
    stand_ins
        The model's setting of each parameter that takes this prior: the text of a simple prior
        that is near its marginal. A parameter that is later set otherwise leaves the copula.
    assumed
        The mechanisms and fixed values behind it, as text.
    fingerprints
        Those of the data behind it (`tables.overlap`).
    notes, doubts
        What a user should know of it, and reasons to distrust it.
    """

    source: str
    copula: Copula
    stand_ins: Mapping[str, str]
    assumed: Mapping[str, str]
    fingerprints: Mapping[str, Mapping[str, Sequence[str]]]
    notes: Sequence[str]
    doubts: Sequence[str]

    def carried(self, settings: Mapping[str, Setting]) -> list[str]:
        """Return the parameters that still take their prior from it."""
        return [
            name
            for name in self.copula.marginals
            if name in self.stand_ins and settings.get(name) == parse_setting(self.stand_ins[name])
        ]
