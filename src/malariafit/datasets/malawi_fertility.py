"""Fertility in rural Malawi, as the simulator of Walker et al. 2020 has it."""

import numpy as np
import pandas as pd

from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "Fertility in rural Malawi, from a 2012 survey of the DHS Program. Computed by Patrick Walker, "
    "and published in patrickgtwalker/malaria_in_pregnancy_istp_model_open (MIT licence)."
)
_NAME = "Malawi_rates_rural_2012.txt"
_FILES = PinnedFiles(
    "malawi_fertility",
    "patrickgtwalker/malaria_in_pregnancy_istp_model_open"
    "/b6a7fd6b08cff687b036417d244d15bab1d9a17d/compiled/fertility_rates",
    {_NAME: "9568d5ce5aa6528f906412302754d14dccc81b26264c2aa206e5bf72fbc56db4"},
)


def tables() -> dict[str, pd.DataFrame]:
    """Fetch the matrix of five-year bands by previous pregnancies, and return it as rows."""
    rows = [
        (15 + 5 * band, 20 + 5 * band, parity, rate)
        for (band, parity), rate in np.ndenumerate(np.loadtxt(fetch(_FILES) / _NAME))
    ]
    columns = ["age_from", "age_to", "previous_pregnancies", "rate_per_year"]
    return {"fertility": pd.DataFrame(rows, columns=columns)}
