"""What the public functions accept, checked once and put into one form."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import pandas as pd

from malariafit.arrays import Floats
from malariafit.files import PathLike
from malariafit.inference.fit_file import Fit
from malariafit.readers.sources import Source
from malariafit.tables.data import Data

type FitLike = Fit | PathLike
type DataLike = Data | Source | Sequence[Source]


def scenario_table(places: Iterable[Sequence[float]], edges_years: Floats) -> pd.DataFrame:
    """Return a row for each age band of each (eir, treated) place."""
    rows = [(*place, *band) for place in places for band in pairwise(edges_years)]
    return pd.DataFrame(rows, columns=["eir", "treated", "age_from", "age_to"])
