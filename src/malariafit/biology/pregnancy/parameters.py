"""The parameters of placental infection, of rapid tests in pregnancy, and of the drugs."""

from malariafit.specification.parameters import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    SHARE,
    Domain,
    Parameter,
)
from malariafit.specification.priors import Triangular

#: Blood reaches the placenta freely from the twelfth week.
PLACENTA_DAY = 84

_SMALL_HAZARD = Domain("between 0 and 0.05", 0, 0.05)
DRUGS = {
    "SP_low": "SP where resistance is low",
    "SP_high": "SP where the quintuple mutant is common",
    "SP_sextuple": "SP where the sextuple mutant is common",
    "DP": "dihydroartemisinin-piperaquine",
    "AL": "artemether-lumefantrine",
}

PLACENTAL = (
    Parameter(
        "tau_A", "rate from acute to chronic placental infection", unit="per day", usual=(0.001, 1)
    ),
    Parameter("tau_C", "rate at which chronic infection clears", unit="per day", usual=(0.001, 1)),
    Parameter("tau_P", "rate at which pigment is lost", NON_NEGATIVE, "per day", usual=(0, 1)),
    Parameter("nu", "power of the immunity that blocks sequestration"),
    Parameter("xi", "exposures that halve the probability of sequestering"),
    *(
        parameter
        for letter, stage in {"A": "acute", "C": "chronic", "P": "past"}.items()
        for parameter in (
            Parameter(f"psi_{letter}", f"power of the immunity that shortens the {stage} stage"),
            Parameter(f"pi_{letter}", f"exposures that halve the {stage} stage"),
        )
    ),
    Parameter("rho_P", "probability that a cleared infection leaves substantial pigment", SHARE),
    Parameter("sequestering", "share of infections able to sequester", SHARE),
    Parameter("zeta_LBW", "hazard of low birthweight, if chronic", _SMALL_HAZARD, "per day"),
)

#: Estimates from other data, which no table here informs. That of the hazard of low birthweight has
#: the median and 95% interval of Walker et al. 2020, Supplementary Table 2: 0.002 (0.001, 0.003).
OUTSIDE_ESTIMATES = {"zeta_LBW": Triangular(0.000712, 0.002, 0.003288)}

FIRST_TEST = (
    Parameter("beta", "boost in the odds that an RDT finds a first infection", NON_NEGATIVE),
    Parameter("mu", "power of the immunity that removes that boost"),
    Parameter("delta", "infected pregnancies that halve that boost"),
    Parameter("adult_rdt_offset", "logit of adults' RDT prevalence, where half are infected", REAL),
    Parameter("adult_rdt_slope", "its slope on the logit of their PCR prevalence", POSITIVE),
)

LATER_TESTS = (
    Parameter("later_intercept", "logit of RDT sensitivity at a later visit", REAL),
    Parameter("later_gravidity", "its change with each earlier pregnancy", REAL),
    Parameter("later_previous", "its change if PCR was positive at the last visit", REAL),
)

TREATMENT = tuple(
    parameter
    for drug, name in DRUGS.items()
    for parameter in (
        Parameter(f"efficacy_{drug}", f"probability that a dose works: {name}", SHARE),
        Parameter(
            f"prophylaxis_{drug}", f"mean protection: {name}", NON_NEGATIVE, "days", usual=(1, 365)
        ),
    )
)
