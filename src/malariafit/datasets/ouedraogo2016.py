"""Mosquitoes fed on the blood of people in two villages of Burkina Faso, in 2007 and 2008."""

import pandas as pd

from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "The feeds are those of Ouédraogo et al. (2016), Journal of Infectious Diseases 213:90-99, to "
    "judge by their place, year and counts. They and the villages' EIRs are published in "
    "InstituteforDiseaseModeling/malaria-model_validation, which states no licence."
)
_FEEDS = {
    "Laye": "reference_datasets/laye_infectiousness.csv",
    "Dapelogo": "reference_datasets/dapelogo_infectiousness.csv",
}
_EIRS = "simulation_inputs/monthly_eirs/eir_by_site.csv"
_FILES = PinnedFiles(
    "the feeding study",
    "InstituteforDiseaseModeling/malaria-model_validation/3afeec51322d74403a0335af772f4c1114f0c648",
    {
        _FEEDS["Laye"]: "4c72fd04dfc53962c69eeca658e2455292c79253f415b911f432017be9780a5a",
        _FEEDS["Dapelogo"]: "2f404f76680d4443d6ac4ded927b0beb57be12a9f058a05ebbb300f695aec4d6",
        _EIRS: "c0ce8a20fe82eab43cd327c9627db2482d6596d37f4bb8feb5133b01dac38105",
    },
)
# The files name each class by its upper end. These are the lower ends.
_AGE_FROM = {5: 0, 15: 5, 80: 15}
_PERCENT_FROM = {0: 0, 5: 0, 20: 5, 50: 20, 80: 50, 100: 80}


def feeds() -> pd.DataFrame:
    """Return a row for each feed: the village, its yearly EIR, ages, and the share `infected`.

    Only a class of that share is published, so it is the middle of its class.
    """
    folder = fetch(_FILES)
    classes = pd.concat(
        [pd.read_csv(folder / name).assign(village=village) for village, name in _FEEDS.items()],
        ignore_index=True,
    )
    rows = classes.loc[classes.index.repeat(classes["count"])].reset_index(drop=True)
    percent_to = rows["fraction_infected_bin"]
    return pd.DataFrame(
        {
            "village": rows["village"],
            "eir": rows["site"].map(pd.read_csv(folder / _EIRS).sum()),
            "age_from": rows["agebin"].map(_AGE_FROM),
            "age_to": rows["agebin"],
            "infected": (percent_to.map(_PERCENT_FROM) + percent_to) / 200,
        }
    )
