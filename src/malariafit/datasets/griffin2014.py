"""The field data of Griffin et al. 2014: where the original files are, and their layout."""

from importlib import resources
from pathlib import Path

import pandas as pd

from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "Collected by the field studies named in the sites table's reference column and in Griffin, "
    "Ferguson and Ghani (2014), Nature Communications 5:3136. Compiled by Jamie Griffin, and "
    "published by Bob Verity and Peter Winskill in mrc-ide/malariaModelFit (MIT licence)."
)
_FOLDER = (
    "mrc-ide/malariaModelFit/2a1e3e53cb38d786f0f163d9f4a2a546d28a526e"
    "/data-raw/Griffin-et-al-2014-data"
)
_SITE_COLUMNS = [
    "site",
    "country",
    "log_eir_mean",
    "log_eir_sd",
    "treatment_group",
    "treated_alpha",
    "treated_beta",
    "detection",
    "study",
]
_BAND_COLUMNS = [
    "microscopy",
    "examined",
    "pcr",
    "cases",
    "person_years",
    "severe_cases",
    "severe_person_years",
    "age_from",
    "age_to",
    "age_band",
]
_DETECTION_BY_CODE = {1: "daily", 2: "weekly", 6: "passive"}
# fmt: off
#: The place that each of the files' names stands for, going by the name or by the study cited.
PLACES = {
    **{f"garki_grouped_cluster_{n}": f"Garki {n}" for n in range(1, 9)},
    **{f"tanz_no_sev_{n}": f"North-east {n}" for n in range(1, 7)},
    **{f"Ivory_coast_Henry_R{n}_all_ages": f"Korhogo R{n}" for n in range(3)},
    **{name: name.rpartition("_")[2] for name in (
        "Tanzania_Lusingu_Mgome", "Tanzania_Lusingu_Ubiri", "Tanzania_Lusingu_Magamba",
        "Kenya_Mwangi_Chonyi", "Cameroon_Bonnet_Ebolakonou", "Cameroon_Bonnet_Koundou",
        "Mali_Dicko_Sotuba", "Mozambique_Thompson_Matola", "Burkina_faso_Ye_Nouna",
    )},
    **{name: name.partition("_")[0].title() for name in (
        "dielmo", "ndiop", "Mumias_Kenya_58", "Karangasso_BurkinaFaso_12", "Tago_BurkinaFaso_15",
        "Sokoke_Kenya_52", "Muheza_near_Tanzania_96", "Saradidi_Kenya_56_59",
    )},
    "Tanzania_Schellenberg_Ifakara": "Ifakara 1", "Tanzania_Henning_Ifakara": "Ifakara 2",
    "Mozambique_Saute_Manhica": "Manhiça 1", "Mozambique_Guinovart_Manhica": "Manhiça 2",
    "Senegal_Diallo_Dakar_central": "Central Dakar", "Senegal_Diallo_Dakar_south": "South Dakar",
    "Kenya_Mwangi_Ngerebya": "Ngerenya", "Kilifitown_Kenya_52": "Kilifi town",
    "ofulla": "Kanyawegi", "owusu": "Kintampo", "Mali_Dicko_Doneguebougou": "Donéguébougou",
    "Ghana_Chandramohan_KND": "Navrongo", "KassenaNankanaDistrict_Ghana_49_50": "Kassena-Nankana",
}
# fmt: on


def original_files() -> PinnedFiles:
    """Return the place and checksums of the original files."""
    listing = resources.files(__package__).joinpath("griffin2014.sha256").read_text("utf-8")
    entries = (line.split(maxsplit=1) for line in listing.splitlines())
    return PinnedFiles("griffin2014", _FOLDER, {name: checksum for checksum, name in entries})


def tables() -> dict[str, pd.DataFrame]:
    """Fetch the original files, and return them as sites, incidence and prevalence."""
    folder = fetch(original_files())
    sites = _read_sites(folder)
    bands = pd.concat(
        [
            _read_bands(folder, site).assign(site=site, detection=detection)
            for site, detection in zip(sites["site"], sites["detection"], strict=True)
        ],
        ignore_index=True,
    )
    keys = ["site", "age_from", "age_to"]
    incidence = bands[[*keys, "cases", "person_years", "detection", "age_band"]]
    prevalence = bands.melt(
        [*keys, "examined"], ["microscopy", "pcr"], "test", "positive", ignore_index=False
    ).sort_index(kind="stable")
    return {
        "sites": sites.drop(columns="detection"),
        "incidence": incidence.dropna(subset="cases"),
        "prevalence": prevalence.dropna(subset="positive"),
    }


def _read_sites(folder: Path) -> pd.DataFrame:
    sites = pd.read_excel(
        folder / "data key.xlsx", engine="openpyxl", header=None, skiprows=2, usecols="A:I"
    )
    sites = sites.set_axis(_SITE_COLUMNS, axis="columns")
    references = pd.read_csv(folder / "references.csv", index_col="study")["reference"]
    return sites.assign(
        study=sites["study"].map("s{:02d}".format),
        treatment_group=sites["treatment_group"].map("t{:02d}".format),
        detection=sites["detection"].map(_DETECTION_BY_CODE),
        reference=sites["site"].map(references),
    )


def _read_bands(folder: Path, site: str) -> pd.DataFrame:
    return pd.read_csv(
        folder / "clin_data_used" / f"{site}.txt",
        sep="\t",
        names=_BAND_COLUMNS,
        na_values=["-1"],
        dtype=float,
    )
