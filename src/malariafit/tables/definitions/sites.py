"""The table of sites, and the priors of a site about which nothing is known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from malariafit.tables import units
from malariafit.tables.columns import row_checks
from malariafit.tables.schema import Column, Draft, Table

# Griffin et al. 2014, Supplementary Table 2.
_LOG_EIR_SD_BY_CATEGORY = {1: 0.3, 2: 0.4, 3: 0.5, 4: 0.6, 5: 0.8}
_EFFECTIVE_SHARE_OF_TREATMENTS = 0.75
_TREATED_SHAPE_SUM = 25
_RATE_FOR_NONE = 0.01
_SDS_IN_AN_INTERVAL = 3.92
# Two forms of one prior, each rounded by hand, still count as agreeing.
_AGREEMENT = 0.02

_VAGUE_EIR = {"log_eir_mean": 1.0, "log_eir_sd": 2.5}
_VAGUE_TREATMENT = {"treated_alpha": 2.0, "treated_beta": 3.0}
_VAGUE_EIR_TEXT = "log_eir_mean 1 and log_eir_sd 2.5 (an EIR from 0.02 to 365, a 95% interval)"
_VAGUE_TREATMENT_TEXT = "Beta(2, 3) for the treated fraction"
VAGUE_PRIORS_TEXT = f"{_VAGUE_EIR_TEXT}, and {_VAGUE_TREATMENT_TEXT}"

SITE = Column(
    "site",
    "text",
    "the name of the site",
    synonyms=("site name", "site id", "study site", "village", "location", "place", "cluster"),
    refers_to="sites",
)


def vague_sites(names: Sequence[str]) -> pd.DataFrame:
    """Return the checked table of sites that are known only by name."""
    own = {column: list(names) for column in ("site", "study", "treatment_group")}
    table = pd.DataFrame(own).assign(country="", reference="", **_VAGUE_EIR, **_VAGUE_TREATMENT)
    return table[list(SITES.dtypes)].astype(SITES.dtypes)


def has_measured_eir(sites: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the sites whose EIR has any prior but the vague one."""
    return sites[list(_VAGUE_EIR)].ne(list(_VAGUE_EIR.values())).any(axis=1)


def has_measured_treatment(sites: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the sites whose treated fraction has any prior but the vague one."""
    return sites[list(_VAGUE_TREATMENT)].ne(list(_VAGUE_TREATMENT.values())).any(axis=1)


def _settle_eir_prior(draft: Draft) -> None:
    """Turn an EIR and its uncertainty category into a normal prior on log EIR."""
    values, given = draft.values, draft.given
    _derive(draft, "eir", "its natural log", log_eir_mean=values["eir"].transform("log"))
    _derive(
        draft,
        "eir_category",
        "0.3, 0.4, 0.5, 0.6 or 0.8 for categories 1 to 5",
        log_eir_sd=values["eir_category"].map(_LOG_EIR_SD_BY_CATEGORY),
    )
    has_interval = _settle_eir_interval(draft)
    has_eir = given["log_eir_mean"] | given["eir"] | has_interval
    has_spread = given["log_eir_sd"] | given["eir_category"] | has_interval
    draft.flag(
        has_spread & ~has_eir,
        "the site has an uncertainty but no EIR. Give eir (bites per adult per year), or leave "
        "eir_category and log_eir_sd blank for a vague prior.",
    )
    values.loc[~has_eir, list(_VAGUE_EIR)] = list(_VAGUE_EIR.values())
    draft.note(~has_eir, f"no EIR was given; took {_VAGUE_EIR_TEXT}")
    values.loc[has_eir & ~has_spread, "log_eir_sd"] = _LOG_EIR_SD_BY_CATEGORY[5]
    draft.note(has_eir & ~has_spread, "the EIR has no uncertainty; took eir_category 5")


def _settle_eir_interval(draft: Draft) -> "pd.Series[bool]":
    """Turn a 95% interval into the prior's sd, and any missing centre. Mark the rows with one."""
    values, given = draft.values, draft.given
    low, high = np.log(values["eir_low"]), np.log(values["eir_high"])
    draft.flag(
        given["eir_low"] ^ given["eir_high"],
        "only one of eir_low and eir_high is given. Give both, or neither.",
    )
    draft.flag(low >= high, "eir_low is {eir_low}, but must be below eir_high ({eir_high}).")
    draft.flag(
        (low < high) & ((values["log_eir_mean"] < low) | (values["log_eir_mean"] > high)),
        "the EIR is outside its interval, {eir_low} to {eir_high}. Give all three in bites per "
        "adult per year.",
    )
    sd = ((high - low) / _SDS_IN_AN_INTERVAL).where(low < high)
    _derive(draft, "eir_low", "the sd of a normal with that 95% interval", log_eir_sd=sd)
    values["log_eir_mean"] = values["log_eir_mean"].fillna((low + high) / 2)
    return given["eir_low"] | given["eir_high"]


def _settle_treatment_prior(draft: Draft) -> None:
    """Turn a survey's treatment rate into a Beta prior on the treated fraction."""
    values, given = draft.values, draft.given
    is_none = values["treatment_rate"] == 0
    draft.note(
        is_none, f"took a treatment_rate of 0 as {_RATE_FOR_NONE}, as its prior needs a mean"
    )
    rate = values["treatment_rate"].mask(is_none, _RATE_FOR_NONE)
    alpha = _TREATED_SHAPE_SUM * _EFFECTIVE_SHARE_OF_TREATMENTS * rate
    _derive(
        draft,
        "treatment_rate",
        f"a Beta prior with mean {_EFFECTIVE_SHARE_OF_TREATMENTS} times the rate and shapes "
        f"summing to {_TREATED_SHAPE_SUM}",
        treated_alpha=alpha,
        treated_beta=_TREATED_SHAPE_SUM - alpha,
    )
    shapes = list(_VAGUE_TREATMENT)
    draft.flag(
        (given["treated_alpha"] ^ given["treated_beta"]) & ~given["treatment_rate"],
        "only one of treated_alpha and treated_beta is given. Give both, or neither.",
    )
    blank = ~given[[*shapes, "treatment_rate"]].any(axis=1)
    of_group = values.groupby("treatment_group", dropna=False)[shapes].transform("first")
    shared = blank & of_group.notna().all(axis=1)
    values.loc[blank, shapes] = of_group[blank].fillna(_VAGUE_TREATMENT)
    draft.note(shared, "no treatment prior was given; took that of the treatment_group")
    draft.note(blank & ~shared, f"no treatment prior was given; took {_VAGUE_TREATMENT_TEXT}")


def _derive(draft: Draft, source: str, rule: str, **derived: pd.Series) -> None:
    """Fill blanks with values derived from `source`, and report typed ones that disagree."""
    for target, implied in derived.items():
        typed = draft.values[target]
        draft.flag(
            (typed - implied).abs() > _AGREEMENT * implied.abs().clip(lower=1),
            f"{target} is {{{target}}}, but {source} ({{{source}}}) implies {{implied}}. "
            "Leave one of them blank.",
            implied=implied.round(4),
        )
        draft.values[target] = typed.fillna(implied)
    targets, used = " and ".join(derived), draft.values[source].notna()
    complete = draft.given[list(derived)].all(axis=1)
    draft.note(used & ~complete, f"converted {source} to {targets}, as {rule}")
    draft.note(used & complete, f"ignored {source}, which agrees with {targets}")


SITES = Table(
    "sites",
    synonyms=("site", "site info", "locations", "villages"),
    columns=(
        replace(SITE, refers_to=None),
        Column("country", "text", "the country", required=False, default=""),
        Column(
            "study",
            "text",
            "the study, whose sites share random effects",
            synonyms=("study id", "study name", "study index"),
            required=False,
            default_from="site",
        ),
        Column(
            "log_eir_mean",
            "real",
            "the prior mean of the natural log of the EIR",
            synonyms=("mean log eir", "ln eir"),
            required=False,
        ),
        Column(
            "log_eir_sd",
            "real",
            "the prior standard deviation of the natural log of the EIR",
            synonyms=("sd log eir",),
            required=False,
            above=0,
        ),
        Column(
            "treatment_group",
            "text",
            "the group of sites that share one treated fraction",
            synonyms=("treated group",),
            required=False,
            default_from="site",
        ),
        *(
            Column(
                f"treated_{shape}",
                "real",
                f"the shape {shape} of the Beta prior on the treated fraction",
                synonyms=(f"treatment {shape}",),
                required=False,
                above=0,
            )
            for shape in ("alpha", "beta")
        ),
        Column(
            "reference",
            "text",
            "where the data were published",
            synonyms=("citation", "source", "ref"),
            required=False,
            default="",
        ),
        Column(
            "eir",
            "real",
            "the entomological inoculation rate",
            unit="infectious bites per adult per year",
            synonyms=("annual eir", "aeir", "adult eir"),
            units=units.BITES_PER_YEAR,
            required=False,
            kept=False,
            above=0,
        ),
        *(
            Column(
                f"eir_{end}",
                "real",
                f"the {limit} limit of the EIR's 95% interval",
                unit="infectious bites per adult per year",
                synonyms=(f"eir {limit}", f"eir {limit[0]}ci", f"{limit} eir"),
                units=units.BITES_PER_YEAR,
                required=False,
                kept=False,
                above=0,
            )
            for end, limit in (("low", "lower"), ("high", "upper"))
        ),
        Column(
            "eir_category",
            "integer",
            "how uncertain the EIR is, from 1 to 5",
            synonyms=("eir uncertainty", "eir uncertainty category", "uncertainty category"),
            required=False,
            kept=False,
            at_least=1,
            at_most=5,
        ),
        Column(
            "treatment_rate",
            "share",
            "the share of fevers treated in a survey, such as 0.4 or 40%",
            synonyms=("treatment coverage",),
            required=False,
            kept=False,
            at_least=0,
            at_most=1,
        ),
    ),
    marks=(
        "country",
        "study",
        "log_eir_mean",
        "eir",
        "eir_low",
        "reference",
        "treatment_group",
        "treated_alpha",
        "treatment_rate",
    ),
    steps=(
        row_checks.unique("site"),
        _settle_eir_prior,
        _settle_treatment_prior,
        row_checks.equal_within("treatment_group", "treated_alpha", "treated_beta"),
    ),
)


def other_columns(sites: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a sites table that are the user's own."""
    return sites.drop(columns=list(SITES.dtypes))
