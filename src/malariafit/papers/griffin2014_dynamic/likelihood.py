"""The likelihood of dated cases, surveys, catches, sporozoites and EIRs.

Errors that last are kept apart from those of one date. So many visits to the same people say much
about how things changed, and little more than one visit does about their level.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.constants import DAYS_PER_YEAR
from malariafit.likelihoods.families import BetaBinomial, Family, PoissonGamma, WithEffects, sum_by
from malariafit.likelihoods.labels import numbered, row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.ops.elementary import exp, log, with_odds_times
from malariafit.papers.griffin2014 import likelihood as steady
from malariafit.papers.griffin2014.detection import refuse_rdt_rows, share_positive
from malariafit.papers.griffin2014_dynamic import curves
from malariafit.papers.griffin2014_dynamic.series import Series
from malariafit.papers.griffin2014_dynamic.streams import STREAMS, Stream
from malariafit.papers.griffin2014_dynamic.tables import with_cohorts
from malariafit.papers.shared import Shared
from malariafit.specification.priors import Normal, Prior
from malariafit.tables.columns.dates import date_labels

# A measured EIR cannot tell fewer infectious bites than this, in its whole period, from none.
_FEWEST_BITES = 0.1
_DAYS_APART = 5
_TYPICAL_SCATTER = 0.01  # it only guides the samplers


def observations(shared: Shared) -> list[Observations]:
    """Return the likelihood of each stream that the data have. Each site is solved once."""
    if "prevalence" in shared.data and shared.model.options["rdt"] == "refused":
        refuse_rdt_rows(shared.data, "Set the option rdt=logit_linear")
    tables = {stream: rows for stream in STREAMS.values() if len(rows := stream.rows(shared.data))}
    series = Series(
        shared, sorted({x for stream, rows in tables.items() for x in stream.needs(rows)})
    )
    return [stream.likelihood(stream, series, rows) for stream, rows in tables.items()]


def incidence(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of y cases in T person-years, where the model has the incidence mu.

    Here r is the share that the way of finding cases usually finds. For routine cases, r exp(shift)
    is the reporting rate times the share that the site's clinics see, `routine_seen`::

        y ~ Poisson(r exp(shift + u) v T mu)
        u ~ Normal(0, incidence_band_sd)          for each site, cohort and age band
        v ~ Gamma(mean 1, variance scatter^2)     for each row
    """
    shared, table = series.shared, table.reset_index(drop=True)
    scatter, found = by_site(shared, "incidence_scatter", table), _share_recorded(shared, table)
    rows = row_labels(table)
    labels = shared.labels(table, rows, rows, "clinical_incidence")
    return Observations(
        kind=stream.kind,
        table=table,
        count="cases",
        denominator="person_years",
        labels=labels.assign(study=_people(table) + "age band " + table["age_band"].astype(str)),
        family=PoissonGamma(np.arange(len(table))),
        moments=Moments(
            found * table["person_years"].to_numpy() * series.mean("clinical_incidence", table),
            pt.square(scatter),
            0.0,
            shared.parameter("incidence_band_sd"),
        ),
        has_effect=shared.parameter.settings["incidence_band_sd"] != 0,
    )


def _share_recorded(shared: Shared, table: pd.DataFrame) -> Tensor:
    rates = table.reindex(columns=["reporting_rate"])["reporting_rate"].to_numpy()
    shares, is_routine = [], ~np.isnan(rates)
    if len(studied := table[~is_routine]):
        shift = by_site(shared, "incidence_shift", studied)
        shares.append(steady.share_found(shared, studied) * exp(shift))
    if is_routine.any():
        shares.append(rates[is_routine] * by_site(shared, "routine_seen", table[is_routine]))
    return pt.concatenate(shares)[np.argsort(np.argsort(is_routine, kind="stable"))]


def prevalence(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of y positive among n examined, where the model has the prevalence p.

    With theta = 1 / prevalence_scatter, and PCR paired with microscopy as in the steady model::

        y       ~ BetaBinomial(n, q theta, (1 - q) theta)
        logit q = logit p + shift + w
        w       ~ Normal(0, prevalence_band_sd)       for each site, cohort and broad age group
    """
    shared = series.shared
    family = steady.positives(shared, table, is_overdispersed=True)
    table = table.reset_index(drop=True)
    shift = exp(by_site(shared, "prevalence_shift", table))
    unshifted = share_positive_in(series, table)
    rows = row_labels(table, "test")
    labels = shared.labels(table, rows, steady.same_people(table, rows), table["test"])
    found = Observations(
        kind=stream.kind,
        table=table,
        count="positive",
        denominator="examined",
        labels=labels.assign(study=_people(table) + labels["stratum"].astype(str)),
        family=family,
        moments=Moments(
            with_odds_times(unshifted, shift),
            by_site(shared, "prevalence_scatter", table),
            0.0,
            shared.parameter("prevalence_band_sd"),
        ),
        has_effect=shared.parameter.settings["prevalence_band_sd"] != 0,
    )
    _follow_the_gap(series, found, unshifted)
    return found


def _follow_the_gap(series: Series, rows: Observations, unshifted: Tensor) -> None:
    """Let samplers measure the shift of a site that shares its season from about its mean.

    Surveys fix the sum of the shift and the model's level, which is a curved function of all that
    is shared. With g a band's gap in logits, v its variance, and s the sd of the shift's prior::

        mean = sum of w g / (1 / s^2 + sum of w)        w = 1 / (v + prevalence_band_sd^2)
    """
    shared, is_sharing = series.shared, rows.table["site"].isin(series.sharing).to_numpy()
    prior, band_sd = (shared.parameter.settings[f"prevalence_{x}"] for x in ("shift", "band_sd"))
    if not is_sharing.any() or not isinstance(prior, Normal) or isinstance(band_sd, Prior):
        return
    assert isinstance(rows.family, WithEffects) and shared.structure is not None
    gaps, precision = rows.family.rough_effect(rows.counts, unshifted, _TYPICAL_SCATTER)
    band, site = rows.studies.codes, Groups.of(rows.table["site"]).codes
    weights = is_sharing * precision / (1 + band_sd**2 * np.bincount(band, precision)[band])
    weights /= (np.bincount(site, weights) + 1 / np.square(prior.sigma))[site]
    shared.structure = shared.structure.followed({"prevalence_shift": sum_by(weights * gaps, site)})


def share_positive_in(series: Series, table: pd.DataFrame) -> Tensor:
    """Return the model's prevalence by each row's test."""
    by_slide_or_pcr = series.mean(table["test"].replace("rdt", "microscopy"), table)
    if not (is_rdt := table["test"].eq("rdt").to_numpy()).any():
        return by_slide_or_pcr
    by_rdt = share_positive("rdt", lambda _: by_slide_or_pcr, series.shared.parameter)
    return is_rdt * by_rdt + ~is_rdt * by_slide_or_pcr


def catches(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of catches, where B is the bites a night on a person with no net.

    With an effect u for each site::

        mosquitoes ~ Poisson(exp(u) v season trap_nights B),    v ~ Gamma(mean 1, sd scatter)
    """
    nights = _trap_seasons(series.shared, table) * table["trap_nights"].to_numpy()
    scatter = pt.square(by_site(series.shared, "catches_scatter", table))
    family = PoissonGamma(np.arange(len(table)))
    return with_site_effects(
        stream, series, table, family, nights * series.mean("catch", table), scatter
    )


def sporozoites(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of sporozoites, where s is the infectious share of those bites.

    With an effect u for each site::

        sporozoite_positive ~ BetaBinomial(tested, logistic(logit s + u), dispersion scatter)
    """
    share = series.mean("measured_eir", table) / DAYS_PER_YEAR / series.mean("catch", table)
    family = BetaBinomial(table["sporozoite_tested"].to_numpy(np.int64))
    scatter = by_site(series.shared, "sporozoites_scatter", table)
    return with_site_effects(stream, series, table, family, share, scatter)


def measured_eir(stream: Stream, series: Series, table: pd.DataFrame) -> Observations:
    """Return the likelihood of measured EIRs, with an effect u for each site.

    As `_MeasuredRate` has it::

        eir ~ exp(u) 365 s B, with an error in proportion
    """
    days = (pd.to_datetime(table["date_to"]) - pd.to_datetime(table["date_from"])).dt.days + 1
    family = _MeasuredRate(_FEWEST_BITES * DAYS_PER_YEAR / days.to_numpy())
    scatter = by_site(series.shared, "measured_eir_scatter", table)
    return with_site_effects(
        stream, series, table, family, series.mean("measured_eir", table), scatter
    )


def with_site_effects(
    stream: Stream,
    series: Series,
    table: pd.DataFrame,
    family: Family,
    mean: Tensor,
    scatter: Tensor,
) -> Observations:
    """Return rows that each site shifts by a lasting effect, whose sd is the stream's KIND_sd."""
    kind, table, parameter = stream.kind, table.reset_index(drop=True), series.shared.parameter
    rows = numbered(table["site"] + f", {kind}, " + date_labels(table), table)
    labels = {"row": rows, "unit": rows, "study": table["site"], "measure": kind}
    stratum = "mosquitoes" if stream.table.name == "entomology" else kind
    return Observations(
        kind=kind,
        table=table,
        count=stream.count,
        denominator=stream.denominator,
        labels=pd.DataFrame(labels).assign(stratum=pd.Categorical([stratum] * len(table))),
        family=family,
        moments=Moments(mean, scatter, 0.0, parameter(f"{kind}_sd")),
        has_effect=parameter.settings[f"{kind}_sd"] != 0,
    )


def _trap_seasons(shared: Shared, table: pd.DataFrame) -> Tensor:
    """Return each row's mean of its site's yearly factor on catches.

    Catches may swing more than the bites that infect, and at other times. In the PRISM cohorts
    they do, so that without this they would say little even of the changes between years. With
    s a season of the site's own::

        factor = mean of s over the row's days / mean of s over the year
    """
    sites, terms = Groups.of(table["site"]), curves.SEASON_TERMS
    labels = [label for site in sites.labels for label in curves.season_labels(site)]
    shared.parameter.declare("trap_season", labels)
    deviates = shared.parameter("trap_season").reshape((len(sites.labels), len(terms)))
    days, spread = (
        np.arange(_DAYS_APART / 2, DAYS_PER_YEAR, _DAYS_APART),
        shared.parameter("trap_season_sd"),
    )
    years = exp(spread * (deviates[..., None] * curves.season_waves(days)).sum(axis=1))
    years = years / years.mean(axis=1, keepdims=True)
    firsts, lasts = (table[name].to_numpy("datetime64[D]") for name in ("date_from", "date_to"))
    each_day = map(np.arange, firsts, lasts + np.timedelta64(1, "D"))
    times = (
        (x - x.astype("datetime64[Y]")).astype(int).clip(max=364) // _DAYS_APART for x in each_day
    )
    shares = np.array([np.bincount(each, minlength=len(days)) / len(each) for each in times])
    return (years[sites.codes] * shares).sum(axis=1)


def by_site(shared: Shared, name: str, table: pd.DataFrame) -> Tensor:
    """Return each row's value of a parameter that only the sites in this table have."""
    sites = Groups.of(table["site"])
    shared.parameter.declare(name, sites.labels)
    return shared.parameter(name)[sites.codes]


def _people(table: pd.DataFrame) -> "pd.Series[str]":
    cohort = with_cohorts(table)["cohort"]
    return table["site"] + ", " + cohort.where(cohort == "", cohort + ", ")


@dataclass(frozen=True, eq=False)
class _MeasuredRate:
    """Rates with errors in proportion to their size, that may be 0.

    With c the least rate that can be told from none, and L a logistic error of sd `dispersion`::

        y = max(0, (exp(effect) expected + c) exp(L) - c)
    """

    least: Floats

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        precision = (counts / (counts + self.least)) ** 2 / dispersion**2
        return np.log(counts + self.least) - log(expected + self.least), precision

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        scale = dispersion * (np.sqrt(3) / np.pi)
        error = log((counts + self.least) / (expected * exp(effect) + self.least)) / scale
        log_below = -pt.softplus(-error)
        return log_below + (counts > 0) * (log_below - error - log(scale * (counts + self.least)))

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        centre = log(expected * exp(effect) + self.least)
        drawn = pm.Logistic.dist(centre, dispersion * (np.sqrt(3) / np.pi))
        return pt.maximum(exp(drawn) - self.least, 0)

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return expected * np.exp(effect)  # the median, as errors are in proportion
