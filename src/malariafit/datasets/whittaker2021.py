"""African surveys that tested the same people by microscopy and by PCR."""

import pandas as pd

from malariafit.constants import OPEN_BAND_END_YEARS
from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "The surveys with PCR are from the field studies named in the review of Whittaker et al. "
    "(2021), Lancet Microbe, published in cwhittaker1000/submicroscopic_malaria (AGPL-3.0)."
)
_NAME = "SI_Systematic_Review_Results_R_Import.csv"
_FILES = PinnedFiles(
    "Whittaker's surveys",
    "cwhittaker1000/submicroscopic_malaria/ad4c76b4ef882fcee580bcffd5eb9f6d1c0b64fc/Data",
    {_NAME: "72c29a2276767b193a7645e88e7e6a70ac4fb66cfd7b13875bfa155fcf619760"},
)
_WHOLE_SURVEY = 2  # the other rows divide some of these by age
# Their places and counts are those of PCR surveys at the 47 sites of 2014.
_FITTED = ("Ofulla", "Owusu-Agyei", "Mayor")
_EVERY_AGE = ("All Ages", "Children&Adults", "<1->15", "<5->50")
_AGES = r"^>?(?P<age_from>[\d.]+)(?:-(?P<age_to>[\d.]+))?"


def surveys() -> pd.DataFrame:
    """Return each survey's ages, and the numbers `examined` and positive by each test.

    Left out are those with no stated ages, and those whose tests had different denominators.
    """
    every = pd.read_csv(fetch(_FILES) / _NAME, encoding="latin-1")
    rows = every[
        every["Global_Region"].str.endswith("Africa")
        & (every["Full_Or_Age_Disagg_Data"] == _WHOLE_SURVEY)
        & (every["PCR_N_Tested"] == every["Microscopy_N_Tested"])
        & ~every["Name"].isin(_FITTED)
    ]
    ages = rows["Raw_Age_Group"].replace(list(_EVERY_AGE), "0").str.extract(_AGES).astype(float)
    line = "line " + (rows.index.to_series() + 2).astype(str)
    study = rows["Name"].str.strip() + " " + rows["Year"].astype(str)
    table = pd.DataFrame(
        {
            "survey": rows["Country"] + " (" + study + ", " + line + ")",
            "age_from": ages["age_from"],
            "age_to": ages["age_to"].fillna(OPEN_BAND_END_YEARS),
            "examined": rows["PCR_N_Tested"],
            "microscopy": rows["Microscopy_N_Positive"],
            "pcr": rows["PCR_N_Positive"],
        }
    )
    return table.dropna(subset="age_from").reset_index(drop=True)
