"""The Malaria Atlas Project's estimates of prevalence and population for African countries."""

import pandas as pd

from malariafit.datasets.download import PinnedFiles, fetch

_PREVALENCE = "00_PfPR_table_Global_admin0_2000-2019.csv"
_AFRICA = "00_ITN_table_Africa_admin1_2000-2020.csv"
_FILES = PinnedFiles(
    "the Malaria Atlas Project's tables",
    "mrc-ide/RTSS-CE/bc57929fde4436f545876fe7d518026714bf77d7/01_data",
    {
        _PREVALENCE: "c3e6c09f1b6e5fddaa50fe820aab5b17dca63176ef9d199ccac5fb0a57b411e0",
        _AFRICA: "fa325639c42c23d3813ffd425aa3c0bcb628d38f7b05ccf22fc850a2b3501268",
    },
)
_NORTH_OF_THE_SAHARA = ("DZA", "MAR")


def sub_saharan(year: int) -> pd.DataFrame:
    """Return each country's mean `prevalence` at ages 2 to 10, and its `population` at risk."""
    folder = fetch(_FILES)
    countries = set(pd.read_csv(folder / _AFRICA)["ISO"]).difference(_NORTH_OF_THE_SAHARA)
    every = pd.read_csv(folder / _PREVALENCE)
    columns = {"Name_0": "region", "PfPR_rmean": "prevalence", "PAR": "population"}
    rows = every[every["ISO"].isin(countries) & (every["Year"] == year)]
    return rows[list(columns)].rename(columns=columns)
