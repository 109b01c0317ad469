"""African cohorts with both incidence and prevalence, away from the 47 sites of 2014."""

import numpy as np
import pandas as pd

from malariafit.arrays import Floats
from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "The cohorts are from the field studies cited in the database of Battle et al. (2015), "
    "Scientific Data 2:150012, as copied in aknandi/TMBworkshop, which states no licence."
)
_NAME = "PfPvAllData01042015_AgeStand.csv"
_FILES = PinnedFiles(
    "Battle's database",
    "aknandi/TMBworkshop/89c1630fbcbfb87052dc1389f057321434dc59d3/data",
    {_NAME: "69870492f550b9f5de3f9b5bb929355fd5f4370e29b1a42eb5bfa5c957fb5095"},
)
_LEAST_DISTANCE_KM, _KM_A_DEGREE = 25, 111.2
# The database flags only the 2014 sites with incidence, and misplaces one row of Dielmo.
_ALSO_FITTED = "Dielmo|Ndiop|Bondo|Kanyawegi|Kintampo|Asembo|Saradidi|Muheza|Kilifi|Mumias|Garki"
_COLUMNS = {
    "INC_LAR": "age_from",
    "INC_UAR": "age_to",
    "d": "cases",
    "PYO": "person_years",
    "TIME": "years_followed",
    "FREQ_ACD_NUM": "days_between_visits",
    "PR_LAR": "survey_age_from",
    "PR_UAR": "survey_age_to",
    "N_POS": "positive",
    "N": "examined",
}


def cohorts() -> pd.DataFrame:
    """Return a row for each cohort and age band that had microscopy and no intervention.

    One survey is often repeated on all of a cohort's rows.
    """
    every = pd.read_csv(
        fetch(_FILES) / _NAME, encoding="mac_roman", keep_default_na=False, na_values=["NA", ""]
    )
    african = every.query("SPECIES == 'Pf' and REGION == 'Africa+'")
    rows = african.query("GRIFFIN == 'No' and INTERVENTION == 'None'").dropna(subset="N")
    rows = rows[rows["EXCLUSION"].isna() & (rows["PR_DIAGNOSTIC"] == "Microscopy")]
    is_far = _km_to_nearest(rows, african.query("GRIFFIN == 'Yes'")) > _LEAST_DISTANCE_KM
    rows = rows[is_far & ~rows["ACD_LOCATION"].str.contains(_ALSO_FITTED)]

    table = rows[list(_COLUMNS)].rename(columns=_COLUMNS).astype(float)
    year = rows["START_YEAR"].map(lambda year: "" if pd.isna(year) else f" {year:.0f}")
    names = rows["ACD_LOCATION"].str.strip() + year + " (" + rows["INC_AUTHOR"].str.strip() + ")"
    table.insert(0, "cohort", names)
    # An upper age is in completed years if the cohort's next band starts a year later.
    starts = pd.MultiIndex.from_frame(table[["cohort", "age_from"]])
    for end in ("age_to", "survey_age_to"):
        meets, follows = (
            pd.MultiIndex.from_arrays([names, table[end] + gap]).isin(starts) for gap in (0, 1)
        )
        table[end] += follows & ~meets
    return table.reset_index(drop=True)


def _km_to_nearest(places: pd.DataFrame, others: pd.DataFrame) -> Floats:
    north = places[["LAT"]].to_numpy() - others["LAT"].to_numpy()
    east = places[["LONG"]].to_numpy() - others["LONG"].to_numpy()
    east *= np.cos(np.radians(places[["LAT"]].to_numpy()))
    return np.asarray(_KM_A_DEGREE * np.hypot(north, east).min(axis=1))
