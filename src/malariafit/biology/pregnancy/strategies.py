"""What antenatal care does at each visit (Walker et al. 2020)."""

from dataclasses import dataclass

USUAL_VISIT_DAYS = (140.0, 189.0, 238.0)
RESISTANCE = ("low", "high", "sextuple")


@dataclass(frozen=True)
class Strategy:
    """Who gets which of `parameters.DRUGS`, and when.

    Attributes
    ----------
    presumptive
        The drug for women who are not tested, or test negative. "SP" takes the local resistance.
    treatment
        The drug for women who test positive.
    retests
        Whether women are tested at later visits too.
    """

    presumptive: str | None = None
    treatment: str | None = None
    retests: bool = True
    visit_days: tuple[float, ...] = USUAL_VISIT_DAYS


STRATEGIES = {
    "none": Strategy(),
    **{f"IPTp_SP_{grade}_resistance": Strategy(f"SP_{grade}") for grade in RESISTANCE},
    "IPTp_DP": Strategy("DP"),
    "IPTp_DP_monthly": Strategy("DP", visit_days=(112, 140, 168, 196, 224)),
    "ISTp_DP": Strategy(treatment="DP"),
    "ISTp_AL": Strategy(treatment="AL"),
    "hybrid_first_visit": Strategy("SP", "DP", retests=False),
    "hybrid_every_visit": Strategy("SP", "DP"),
    "hybrid_first_visit_AL": Strategy("SP", "AL", retests=False),
    "hybrid_every_visit_AL": Strategy("SP", "AL"),
}
