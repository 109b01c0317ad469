"""Women's reproductive lives, one event at a time, with antenatal tests and drugs.

It takes its rates from the same tensors as the deterministic model, but shares none of that
model's approximations. Time is in days. With X(r) an exponential wait at rate r, Walker et al.
2020 give the days on which an infection starts (B) and ends (K) in the blood, and sequesters (P)
and ends (R) in the placenta::

    B' = B + X(Lambda)                                       eq. 11
    K  = B + X(r_D) + X(r_A) + X(r_U)   if it is clinical    eq. 13
    K  = B + X(r_A) + X(r_U)            otherwise
    P  = max(B, 84) + delay             if that is before K  eq. 14
    R  = P + X(gamma_A) + X(gamma_C)                         eq. 15

As in the authors' program, the newest infection's K replaces the last one's, even if it is
earlier. Eqs. 14 and 18 take the union, and so the latest K, as `takes_union` does. Either way,
treating a clinical case clears the blood.

An infection that reaches day P is a "challenge", which takes hold with probability q (eq. 16).
A dose that works ends every infection (eq. 22), and protects for a Weibull time of shape 8. The
risk of low birthweight is 1 - exp(-zeta_LBW × days with a chronic infection).
"""

import math
from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats
from malariafit.biology.pregnancy.fertility import BAND_DAYS, BANDS, DEATHS_PER_DAY
from malariafit.biology.pregnancy.parameters import PLACENTA_DAY
from malariafit.constants import DAYS_PER_YEAR, DELIVERY_DAY
from malariafit.ops.kernel import inlined, kernel

#: What `simulate` adds up over pregnancies.
OUTCOMES = (
    "pregnancies",
    "ever_placental",
    "chronic_at_delivery",
    "pcr_first_visit",
    "placental_days",
    "lbw_risk",
    "chronic_days",
    "exposed_after_first_visit",
    "pcr_at_delivery",
    "placental_at_delivery",
    "rdt_first_visit",
    "doses",
    "uninfected",
    "acute",
    "chronic",
    "past",
    "earlier_infections",
    "infected_pregnancies",
    "any_new_infection",
    "new_infections",
    "beyond_most_exposures",
)
WEEKS = DELIVERY_DAY // 7 + 1
_PROPHYLAXIS_SHAPE = 8.0
_MEAN_OVER_SCALE = math.gamma(1 + 1 / _PROPHYLAXIS_SHAPE)
_S, _T, _D, _A, _U, _P = range(6)
# When a challenge comes, turns chronic and clears. A blocked one has NaN for the last.
_START, _CHRONIC, _END = range(3)
_TAKES_HOLD, _ACUTE_RATE, _CHRONIC_RATE, _PIGMENT_RATE = range(4)  # the fields of `Placenta`


class Setting(NamedTuple):
    """One site's biology. Arrays are by (band, class), by count of exposures, or as named."""

    class_weights: Floats
    states: Floats  # (state, band, class)
    infection: Floats
    disease: Floats
    patent_clearance: Floats
    placenta: Floats  # (the four of `Placenta`, exposures)
    first_sensitivity: Floats  # (infected pregnancies,)
    later_sensitivity: Floats  # (gravidity, PCR at the last visit)
    fertility_per_year: Floats  # (band, earlier pregnancies)
    treated: float
    d_T: float
    d_D: float
    d_P: float
    d_U: float
    rho_P: float
    zeta_LBW: float
    delay_days: float
    counts_pregnancies: bool
    takes_union: bool


class Care(NamedTuple):
    """The visits in order. `first` is the position of the first one after any early test."""

    days: Floats
    sensitivity: Floats  # of each visit's test, or NaN for the model's
    drugs: Floats  # (visit, negative or positive, efficacy or days of protection); NaN for none
    first: int
    erodes_immunity: bool


class _Woman(NamedTuple):
    band: int
    biting: int
    parity: int
    infections: int
    infected_pregnancies: int
    exposures: int  # whichever of the last two drives her immunity


class _Pregnancy(NamedTuple):
    challenges: int
    weeks_in_blood: int  # one bit a week
    pcr_first_visit: bool
    rdt_first_visit: bool
    doses: int
    new_infections: int  # of the blood after the first visit, treated or not


@kernel
def simulate(
    setting: Setting, care: Care, women: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return sums by (gravidity, outcome), and by (gravidity, PCR or placental, week)."""
    fertility, gravidities = setting.fertility_per_year, setting.fertility_per_year.shape[1]
    sums, weekly = np.zeros((gravidities, len(OUTCOMES))), np.zeros((gravidities, 2, WEEKS))
    # A pregnancy's infections are Poisson, and outgrow this room with a probability below 1e-20.
    most_expected = setting.infection.max() * DELIVERY_DAY
    challenges = np.empty((int(most_expected + 10 * math.sqrt(most_expected)) + 40, 3))
    no_visits = 0 * women  # a literal would be compiled apart
    needs_twin = not (care.erodes_immunity or np.isnan(care.drugs).all())
    for _ in range(women):
        biting = _choose(setting.class_weights, rng.random())
        age, parity, infections, infected = 0.0, 0, 0, 0
        while parity < gravidities and age < BANDS * BAND_DAYS:
            band = int(age / BAND_DAYS)
            wait = rng.standard_exponential() * DAYS_PER_YEAR / fertility[band, parity]
            if not age + wait < (band + 1) * BAND_DAYS:
                age = (band + 1.0) * BAND_DAYS
                continue
            if rng.standard_exponential() < (wait + DELIVERY_DAY) * DEATHS_PER_DAY:
                break
            exposures = infected if setting.counts_pregnancies else infections
            exposures = min(exposures, setting.placenta.shape[1] - 1)
            woman = _Woman(band, biting, parity, infections, infected, exposures)
            pregnancy = _gestate(setting, care, len(care.days), woman, challenges, rng)
            _record(setting, care, woman, pregnancy, challenges, sums, weekly, rng)
            if needs_twin:  # immunity comes from the same pregnancy without care
                pregnancy = _gestate(setting, care, no_visits, woman, challenges, rng)
            held = 0
            for n in range(pregnancy.challenges):
                held += not np.isnan(challenges[n, _END])
            age, parity = age + wait + DELIVERY_DAY, parity + 1
            infections, infected = infections + held, infected + (held > 0)
    return sums, weekly


@inlined
def _gestate(
    setting: Setting,
    care: Care,
    visits: int,
    woman: _Woman,
    challenges: Floats,
    rng: np.random.Generator,
) -> _Pregnancy:
    """Follow one pregnancy through the first `visits`, and fill in its challenges."""
    cell, placenta, exposures = (woman.band, woman.biting), setting.placenta, woman.exposures
    state = _choose(setting.states[:, woman.band, woman.biting], rng.random())
    since, (clears, protected) = 0.0, _after(state, 0.0, setting, woman, rng)
    bite, twelve_weeks = rng.standard_exponential() / setting.infection[cell], float(PLACENTA_DAY)
    count = in_blood = visit = doses = new_infections = 0
    pcr = pcr_first = rdt_first = False
    while True:
        next_visit = care.days[visit] if visit < visits else np.inf
        day = min(bite, next_visit, twelve_weeks)
        lasts_until = 0.0  # the infection, if there is one now that could sequester
        if day > DELIVERY_DAY:
            break
        if day == twelve_weeks:
            twelve_weeks, lasts_until = np.inf, clears
        elif day == next_visit:
            was_pcr, pcr = pcr, clears > day or _is_active(challenges, count, _START, day)
            rdt = pcr and rng.random() < _sensitivity(setting, care, visit, woman, was_pcr)
            if visit == care.first:
                pcr_first, rdt_first = pcr, rdt
            efficacy, mean_days = care.drugs[visit, int(rdt), 0], care.drugs[visit, int(rdt), 1]
            doses, visit = doses + (not np.isnan(efficacy)), visit + 1
            if rng.random() < efficacy:
                cover = mean_days / _MEAN_OVER_SCALE * rng.weibull(_PROPHYLAXIS_SHAPE)
                clears, protected = min(clears, day), max(protected, day + cover)
                count = _cure(challenges, count, day)
        else:
            if day >= protected:
                in_blood |= _weeks(since, min(clears, day))
                uniform, disease = rng.random(), setting.disease[cell]
                if uniform < disease * setting.treated:
                    state = _T
                elif uniform < disease:
                    state = _D
                else:
                    state = _A
                since, (ends, protected) = day, _after(state, day, setting, woman, rng)
                clears = max(clears, ends) if setting.takes_union and state != _T else ends
                lasts_until = ends if day > PLACENTA_DAY else 0.0
                new_infections += day > care.days[care.first]
            bite = day + rng.standard_exponential() / setting.infection[cell]
        start = day + setting.delay_days
        if start < min(lasts_until, DELIVERY_DAY) and count < len(challenges):
            chronic = end = np.nan
            if rng.random() < placenta[_TAKES_HOLD, exposures]:
                chronic = start + rng.standard_exponential() / placenta[_ACUTE_RATE, exposures]
                end = chronic + rng.standard_exponential() / placenta[_CHRONIC_RATE, exposures]
            challenges[count, _START], challenges[count, _CHRONIC] = start, chronic
            challenges[count, _END], count = end, count + 1
    in_blood |= _weeks(since, clears)
    return _Pregnancy(count, in_blood, pcr_first, rdt_first, doses, new_infections)


@inlined
def _after(
    state: int, day: float, setting: Setting, woman: _Woman, rng: np.random.Generator
) -> tuple[float, float]:
    """Return when a woman who is in a state on a day will be clear, and be unprotected."""
    clears = protected = day
    if state == _T:
        protected += setting.d_T * rng.standard_exponential()
    if state in (_T, _P):
        protected += setting.d_P * rng.standard_exponential()
    if state == _D:
        clears += setting.d_D * rng.standard_exponential()
    if state in (_D, _A):
        clears += rng.standard_exponential() / setting.patent_clearance[woman.band, woman.biting]
    if state in (_D, _A, _U):
        clears += setting.d_U * rng.standard_exponential()
    return clears, protected


@inlined
def _sensitivity(setting: Setting, care: Care, visit: int, woman: _Woman, was_pcr: bool) -> float:
    if not np.isnan(care.sensitivity[visit]):
        return float(care.sensitivity[visit])
    if visit == care.first:
        return float(setting.first_sensitivity[woman.infected_pregnancies])
    return float(setting.later_sensitivity[woman.parity, int(was_pcr)])


@inlined
def _cure(challenges: Floats, count: int, day: float) -> int:
    """End the placental infections, drop the pending challenges, and return how many are left."""
    while count and challenges[count - 1, _START] > day:
        count -= 1
    for n in range(count):
        if challenges[n, _END] > day:
            challenges[n, _CHRONIC], challenges[n, _END] = min(challenges[n, _CHRONIC], day), day
    return count


@inlined
def _record(
    setting: Setting,
    care: Care,
    woman: _Woman,
    pregnancy: _Pregnancy,
    challenges: Floats,
    sums: Floats,
    weekly: Floats,
    rng: np.random.Generator,
) -> None:
    count, in_placenta = pregnancy.challenges, 0
    ever = pigment = substantial = False
    for n in range(count):
        end = challenges[n, _END]
        if not np.isnan(end):
            ever, in_placenta = True, in_placenta | _weeks(challenges[n, _START], end)
            lost = (DELIVERY_DAY - end) * setting.placenta[_PIGMENT_RATE, woman.exposures]
            if challenges[n, _CHRONIC] < end <= DELIVERY_DAY and rng.standard_exponential() > lost:
                pigment, substantial = True, substantial or rng.random() < setting.rho_P
    by_pcr = in_placenta | pregnancy.weeks_in_blood
    for week in range(WEEKS if by_pcr else 0):
        weekly[woman.parity, 0, week] += (by_pcr >> week) & 1
        weekly[woman.parity, 1, week] += (in_placenta >> week) & 1
    active = _is_active(challenges, count, _START, DELIVERY_DAY)
    chronic = _is_active(challenges, count, _CHRONIC, DELIVERY_DAY)
    looks_chronic = chronic or (active and substantial)
    chronic_days = _days(challenges, count, _CHRONIC)
    outcomes = (  # in the order of OUTCOMES
        1.0,
        1.0 * ever,
        1.0 * chronic,
        1.0 * pregnancy.pcr_first_visit,
        _days(challenges, count, _START),
        -math.expm1(-setting.zeta_LBW * chronic_days),
        chronic_days,
        1.0 * (count > 0 and challenges[count - 1, _START] > care.days[care.first]),
        1.0 * (by_pcr >> (WEEKS - 1)),
        1.0 * active,
        1.0 * pregnancy.rdt_first_visit,
        1.0 * pregnancy.doses,
        1.0 * (not (active or pigment)),
        1.0 * (active and not looks_chronic),
        1.0 * looks_chronic,
        1.0 * (pigment and not active),
        1.0 * woman.infections,
        1.0 * woman.infected_pregnancies,
        1.0 * (pregnancy.new_infections > 0),
        1.0 * pregnancy.new_infections,
        1.0 * (not setting.counts_pregnancies and woman.infections > woman.exposures),
    )
    for position, outcome in enumerate(outcomes):
        sums[woman.parity, position] += outcome


@inlined
def _is_active(challenges: Floats, count: int, stage: int, day: float) -> bool:
    active = False
    for n in range(count):
        active |= challenges[n, stage] <= day < challenges[n, _END]
    return active


@inlined
def _days(challenges: Floats, count: int, stage: int) -> float:
    """Return the days before delivery on which some infection had reached a stage and not ended."""
    total, day = 0.0, 0.0
    while day < DELIVERY_DAY:
        start, end = np.inf, np.inf
        for n in range(count):
            if challenges[n, _END] > day and max(challenges[n, stage], day) < start:
                start, end = max(challenges[n, stage], day), challenges[n, _END]
        total, day = total + max(min(end, DELIVERY_DAY) - start, 0.0), end
    return total


@inlined
def _weeks(start: float, end: float) -> int:
    """Return a bit for each seventh day from `start` up to `end`."""
    first, stop = math.ceil(start / 7), math.ceil(min(end / 7, WEEKS))
    return (1 << stop) - (1 << first) if first < stop else 0


@inlined
def _choose(weights: Floats, uniform: float) -> int:
    for position in range(len(weights) - 1):
        uniform -= weights[position]
        if uniform < 0:
            return position
    return len(weights) - 1
