"""What the public functions accept, checked once and put into one form."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariafit.arrays import Floats
from malariafit.errors import InputError
from malariafit.files import PathLike
from malariafit.inference.fit_file import Fit
from malariafit.readers.sources import Source
from malariafit.tables.columns.gravidity import gravidity_label, parse_gravidity
from malariafit.tables.data import Data

if TYPE_CHECKING:
    pass

type FitLike = Fit | PathLike
type DataLike = Data | Source | Sequence[Source]


def scenario_table(places: Iterable[Sequence[float]], edges_years: Floats) -> pd.DataFrame:
    """Return a row for each age band of each (eir, treated) place."""
    rows = [(*place, *band) for place in places for band in pairwise(edges_years)]
    return pd.DataFrame(rows, columns=["eir", "treated", "age_from", "age_to"])


def gravidity_table(labels: Iterable[object] | str) -> pd.DataFrame:
    """Return a row for each label, such as 1, "2-3" or "5+", with the range that it covers."""
    rows = []
    for label in np.atleast_1d(np.asarray(labels, dtype=object)):
        if (limits := parse_gravidity(str(label))) is None:
            raise InputError(f"{label!r} is not a gravidity. Write it like 1, 2-3, 5+ or all.")
        rows.append((gravidity_label(*limits), *limits))
    if not rows:
        raise InputError("Give at least one gravidity.")
    return pd.DataFrame(rows, columns=["gravidity", "gravidity_from", "gravidity_to"])
