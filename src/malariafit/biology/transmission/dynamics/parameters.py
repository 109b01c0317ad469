"""The parameters of mosquitoes and of products, which only the model through time reads.

Those of a species or a product are named after it, as in gambiae_Q_0 and pbo_half_life. Giving
all of one kind's parameters under another name defines a new species or product.
"""

import re
from dataclasses import replace
from functools import cache

from malariafit.biology.transmission.periodic import LATENT_DAYS
from malariafit.specification.parameters import (
    POSITIVE,
    POSITIVE_SHARE,
    REAL,
    SHARE,
    Domain,
    Parameter,
)

LONGEST_DELAY_DAYS = 30.0
_DELAY = Domain(f"between 6 and {LONGEST_DELAY_DAYS:g}", 6, LONGEST_DELAY_DAYS)
_PROTECTION = Domain("above 0 and at most 90", 0, 90, includes_low=False)

# fmt: off
#: Griffin et al. 2010, White et al. 2011 and Sherrard-Smith et al. 2018, as in malariasimulation.
COMMON = (
    Parameter("d_E", "delay from a bite to blood infection", _DELAY, "days", default=LATENT_DAYS),
    Parameter("d_G", "delay from blood infection to infectiousness", _DELAY, "days", default=12.5),
    Parameter("d_EIP", "incubation in the mosquito", _DELAY, "days", default=10.0),
    Parameter("d_seek", "time to find a meal, unhindered", POSITIVE, "days", default=0.69),
    Parameter("d_rest", "rest after a meal", POSITIVE, "days", default=2.31),
    Parameter("beta_L", "eggs laid by a female", POSITIVE, "per day", default=21.2),
    Parameter("d_1L", "length of the early larval stage", POSITIVE, "days", default=6.64),
    Parameter("d_2L", "length of the late larval stage", POSITIVE, "days", default=3.72),
    Parameter("d_3L", "length of the pupal stage", POSITIVE, "days", default=0.643),
    Parameter("mu_1L", "death of uncrowded early larvae", POSITIVE, "per day", default=0.0338),
    Parameter("mu_2L", "death of uncrowded late larvae", POSITIVE, "per day", default=0.0348),
    Parameter("mu_3L", "death of pupae", POSITIVE, "per day", default=0.249),
    Parameter("gamma_L", "crowding's effect on late larvae, over early", default=13.25),
    Parameter("rainfall_floor", "the least that rainfall is taken to be", default=0.001),
    Parameter("k_0_hut", "share that feed in an unsprayed hut", POSITIVE_SHARE, default=0.699),
)

#: What each species or product of a kind has.
SYMBOLS = {
    "species": (
        Parameter("mu_0", "death of adults", POSITIVE, "per day", usual=(0.02, 0.5)),
        Parameter("Q_0", "share of meals taken on people", POSITIVE_SHARE),
        Parameter("Phi_B", "share of attempts on people made in bed", SHARE),
        Parameter("Phi_I", "share of attempts on people made indoors", SHARE),
    ),
    "net": (
        Parameter("d_N0", "probability that a new net kills, with no resistance", SHARE),
        Parameter("r_N0", "probability that a new net repels, with no resistance", SHARE),
        Parameter("r_NM", "probability that a spent net repels", SHARE, default=0.24),
        Parameter("half_life", "half-life of its insecticide", POSITIVE, "years", usual=(0.1, 20)),
        Parameter("retention", "mean time kept", POSITIVE, "years", default=3.0, usual=(0.1, 20)),
    ),
    "spray": (
        Parameter("l_theta", "logit of being killed by fresh spray", REAL),
        Parameter("l_gamma", "its change", REAL, "per day"),
        Parameter("k_theta", "logit of feeding under fresh spray", REAL),
        Parameter("k_gamma", "its change", REAL, "per day"),
        Parameter("m_theta", "logit of being deterred by fresh spray", REAL),
        Parameter("m_gamma", "its change", REAL, "per day"),
    ),
    "drug": (
        Parameter("efficacy", "probability that it clears an infection", SHARE),
        Parameter("c_T_ratio", "infectivity of a case treated with it, over c_D", SHARE),
        Parameter("prophylaxis_shape", "Weibull shape of its protection"),
        Parameter("prophylaxis_scale", "Weibull scale of its protection", _PROTECTION, "days"),
    ),
}
# fmt: on

#: In the order of `SYMBOLS`. Nets and sprays are a dataset.
BUILT_IN = {
    "species": {
        "gambiae": (0.132, 0.92, 0.85, 0.90),
        "arabiensis": (0.132, 0.71, 0.80, 0.86),
        "funestus": (0.112, 0.94, 0.78, 0.87),
    },
    "drug": {
        "AL": (0.95, 0.05094, 11.3, 10.6),
        "DHA_PQP": (0.95, 0.09434, 4.4, 28.1),
        "SP_AQ": (0.90, 0.32, 4.3, 38.1),
    },
}


def owner_of(name: str) -> tuple[str, str, Parameter] | None:
    """Return the kind, the species or product, and the symbol of a name such as pbo_d_N0."""
    for kind, symbols in SYMBOLS.items():
        for symbol in symbols:
            if match := re.fullmatch(rf"(\w+)_{symbol.name}", name):
                return kind, match[1], symbol
    return None


@cache
def declared(name: str) -> Parameter | None:
    """Return the parameter of that name, with its default if it has one here."""
    if (found := owner_of(name)) is None:
        return next((parameter for parameter in COMMON if parameter.name == name), None)
    kind, owner, symbol = found
    values = BUILT_IN.get(kind, {}).get(owner)
    default = values[SYMBOLS[kind].index(symbol)] if values else symbol.default
    return replace(symbol, name=name, default=default)
