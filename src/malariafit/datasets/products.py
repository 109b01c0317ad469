"""Published estimates of what nets and sprays do to mosquitoes."""

import pandas as pd

from malariafit.datasets.download import PinnedFiles, fetch

NETS_CREDIT = (
    "Nets' effects are the medians estimated by Sherrard-Smith and colleagues, and published in "
    "EllieSherrardSmith/Mosq-Net-Efficacy (MIT licence)."
)
SPRAYS_CREDIT = (
    "Sprays' effects are the estimates published by Imperial College London in mrc-ide/site (MIT "
    "licence)."
)
_NET_FILES = {
    "pyrethroid": "pyrethroid_only_nets.csv",
    "pbo": "pyrethroid_pbo_nets.csv",
    "pyrrole": "pyrethroid_pyrrole_nets.csv",
}
NETS = tuple(_NET_FILES)
SPRAYS = ("actellic", "bendiocarb", "ddt", "sumishield")

_NETS = PinnedFiles(
    "the effects of nets",
    "EllieSherrardSmith/Mosq-Net-Efficacy/057ac811879b2a58722c542d535cd829328eafb3/parameters",
    {
        _NET_FILES["pyrethroid"]: (
            "c3ad86e25d1fe950b18c04fc9f0546aec2cff6cd58d6a38673b8aca39cc43cdd"
        ),
        _NET_FILES["pbo"]: "42dafb3d4413df20b5dedc3542dc0639299694c7705759cd5a5a76faec3e5df7",
        _NET_FILES["pyrrole"]: "e7f51e6ab25e0b927259b312f6dcf529086a470da138b44a52bacf4ffd0e2511",
    },
)
_SPRAY_FILE = "irs_insecticide_parameters.csv"
_SPRAYS = PinnedFiles(
    "the effects of sprays",
    "mrc-ide/site/668583f9bafd8b4ecb60555e6413f6f4d39daed2/data-raw",
    {_SPRAY_FILE: "91e290e165b2a3209c7a4e71a8cc6a5a36805d368aea14e45861e4d75deaf2fa"},
)


def net(name: str) -> pd.DataFrame:
    """Return d_N0, r_N0 and the half-life in years, indexed by rising resistance from 0 to 1."""
    table = pd.read_csv(fetch(_NETS) / _NET_FILES[name], index_col="resistance").sort_index()
    columns = {"dn0_med": "d_N0", "rn0_med": "r_N0", "gamman_med": "half_life"}
    return table[list(columns)].rename(columns=columns)


def spray(name: str) -> dict[str, float]:
    """Return the six numbers of a spray's decay."""
    table = pd.read_csv(fetch(_SPRAYS) / _SPRAY_FILE, index_col="insecticide")
    return {column.replace("s_", "_"): float(table[column][name]) for column in table.columns}
