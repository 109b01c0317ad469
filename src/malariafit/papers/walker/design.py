"""Made-up studies of about the size of the papers' own, with no counts yet."""

import numpy as np
import pandas as pd

from malariafit.papers.designs import example_sites
from malariafit.tables.columns.gravidity import MOST_GRAVIDITY
from malariafit.tables.columns.histology import CLASSES, COLUMN_CLASSES
from malariafit.tables.data import Data

_PLACENTAS = {"Ifakara": 1179, "Kilifi": 912}
# About half of each site's enrolment. West Africa took only first and second pregnancies.
_SCREENED = {
    "Burkina Faso": 700,
    "The Gambia": 600,
    "Ghana": 600,
    "Mali": 650,
    "Kenya": 750,
    "Malawi": 900,
}
_OF_ALL_GRAVIDITIES = ("Kenya", "Malawi")
_SHARE_BY_GRAVIDITY = {
    (1, 1): 0.3,
    (2, 2): 0.2,
    (3, 3): 0.16,
    (4, 4): 0.12,
    (5, MOST_GRAVIDITY): 0.22,
}
_SHARE_IN_WEST_AFRICA = {(1, 1): 0.55, (2, 2): 0.45}
_LATER_INFECTED_SHARE = 0.1


def histology(count: int | None) -> Data:
    """Return the 2013 paper's two sites or, given a number, that many from EIR 1 to 300."""
    sizes, tables = _sites(_PLACENTAS, count)
    rows = [
        (site, *gravidities, round(size * share))
        for site, size in sizes.items()
        for gravidities, share in _SHARE_BY_GRAVIDITY.items()
    ]
    table = pd.DataFrame(rows, columns=["site", "gravidity_from", "gravidity_to", "examined"])
    table = table.assign(**{name: 0.0 if name in CLASSES else np.nan for name in COLUMN_CLASSES})
    table["uninfected"] += table["examined"]
    return Data({**tables, "histology": table}, name="simulated", simulated=True)


def screening(count: int | None) -> Data:
    """Return the 2020 paper's six sites or, given a number, that many from EIR 1 to 300."""
    sizes, tables = _sites(_SCREENED, count)
    rows = []
    for site, size in sizes.items():
        is_wide = site in _OF_ALL_GRAVIDITIES or site not in _SCREENED
        for gravidities, share in (
            _SHARE_BY_GRAVIDITY if is_wide else _SHARE_IN_WEST_AFRICA
        ).items():
            tested = round(size * share)
            rows.append((site, *gravidities, 1, 140.0, "unknown", tested, tested))
            for previous in ("negative", "positive"):
                infected = round(tested * _LATER_INFECTED_SHARE)
                rows.append((site, *gravidities, 2, 189.0, previous, tested // 2, infected))
    columns = ["site", "gravidity_from", "gravidity_to", "visit", "day", "previous_pcr", "tested"]
    table = pd.DataFrame(rows, columns=[*columns, "pcr_positive"]).assign(rdt_positive=0.0)
    return Data({**tables, "screening": table}, name="simulated", simulated=True)


def _sites(
    usual: dict[str, int], count: int | None
) -> tuple[dict[str, int], dict[str, pd.DataFrame]]:
    if count is None:
        return usual, {}
    sites = example_sites(np.geomspace(1, 300, count), 1.0)
    return dict.fromkeys(sites["site"], round(np.mean([*usual.values()]))), {"sites": sites}
