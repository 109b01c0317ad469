"""`ppc` and `replicate`: could the model have produced these data?"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from malariafit.errors import InputError, one_of, warn
from malariafit.inference import predictive
from malariafit.inference.beyond_data import draws_for
from malariafit.inference.fit_file import as_fit, doubts_of, problems_of
from malariafit.inference.predictive import Replicates
from malariafit.modelling.model import Model, ModelLike, as_model, paper_of
from malariafit.modelling.model_files import bundled_models
from malariafit.specification.priors import Prior
from malariafit.tables.columns.dates import DATE_FROM, middles_of
from malariafit.tables.data import Data
from malariafit.validation import random_stream, whole_number
from malariafit.workflow import later_rows
from malariafit.workflow.arguments import DataLike
from malariafit.workflow.fitted_sites import place_names, site_transmission
from malariafit.workflow.read import read
from malariafit.workflow.results import with_notes

USUAL_DRAWS = 2000
_EFFECTS = ("own", "new")
_DETAILS = ("row", "band", "group", "site", "period")
_WORST_NAMED = 5
_MOST_RUNS_THROUGH_TIME = 400
_ALL_SITES = "all sites"
_LONGEST_BY_QUARTER_DAYS = 3 * 365


def ppc(
    fit: ModelLike,
    *,
    data: DataLike | None = None,
    prior: bool = False,
    effects: str = "own",
    by: str = "row",
    draws: int = USUAL_DRAWS,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the observed counts beside those that the model predicts.

    It warns (`FitWarning`) if the posterior fails a pooled check. Its notes give the coverage
    and name the worst-fitting rows.

    Parameters
    ----------
    fit
        A `Fit` or its file. For a prior check before any fit, a model, with `data`.
    data
        For a fit through time, later rows of its sites to predict, and any later interventions.
        Their `cases` and `positive` may be blank. Each row then also has a `log_score`, and what
        "no change" forecasts: `no_change` and `no_change_log_score`.
    prior
        Draw the parameters from their priors, not from the posterior.
    effects : {"own", "new"}
        Replicate each study with its own fitted effect, or as a new study at the same sites.
    by : {"row", "band", "group", "site", "period"}
        Give each row's 95% interval and tail probability; the same with a site's wards or dates
        added up in each age band; or checks pooled by age group, by site, or by year (by quarter,
        if the data span under three years).
    draws, seed
        The number of replicates, and their seed. A short fit's draws are used more than once,
        as are 400 of a fit through time.

    Returns
    -------
    pandas.DataFrame
        By "row" or "band", each `row` has its `measure`, `kind` of data, `study`, `site`, and ages
        in years or gravidities. `observed`, the predicted `median` and its 95% limits `low` and
        `high` are counts among the `denominator` of people or person-years, or rates if the data
        are. In rows of `estimates`, `observed` is the map's estimate, which is no observation.
        `inside` says whether the limits hold the observation, and `tail_probability` is
        two-sided. `expected`, with `expected_low` and `expected_high`, is the mean about which
        counts scatter. `place` is the site's name in figures, and `eir` (through time,
        `starting_eir`) its posterior median.

        By "group", each `measure`, `kind` and `stratum` has its number of `rows`, the share of them
        inside (`coverage`), the `check` ("bias" or "scatter"), its `value` in standard deviations,
        its `tail_probability`, and whether it `passes`.

        By "site" or "period", each `measure`, `site` and `period` has its `rows` and `coverage`,
        their totals as above, their `bias`, its `tail_probability`, and whether it `passes`.

    Examples
    --------
    >>> checks = mf.ppc("fit.nc", draws=200)
    >>> checks.loc[[3], ["row", "denominator", "observed", "inside"]]
                  row  denominator  observed  inside
    3  B/north, 0-5 y         80.0       160    True
    """
    one_of("by", by, _DETAILS)
    if data is not None and not prior:
        if by != "row" or effects != "own":
            raise InputError("Other rows are predicted one by one. Leave out by and effects.")
        source, count = as_fit(fit), whole_number("draws", draws, 1)  # type: ignore[arg-type]
        warn(problems_of(source) + doubts_of(source))
        return later_rows.predicted(source, data, count, _MOST_RUNS_THROUGH_TIME, seed)
    checks = Checks.of(fit, data, prior, effects, draws, seed)
    if by == "period" and checks.periods.empty:
        raise InputError("These data have no dates. Add a column date, or check them by site.")
    if by == "group" and draws <= (needed := round(2 / _threshold(checks.groups))):
        warn([f"{draws} replicates are too few to show a bias. Use over {needed}."])
    if not prior:
        warn([*checks.doubts, *checks.failures()])
    table: pd.DataFrame = getattr(checks, f"{by}s")
    return with_notes(table, *remarks(checks.rows), simulated=checks.data.simulated)


def replicate(
    fit: ModelLike,
    *,
    data: DataLike | None = None,
    prior: bool = False,
    effects: str = "own",
    draws: int = USUAL_DRAWS,
    seed: int = 0,
) -> xr.Dataset:
    """Return the replicated counts behind `ppc`, for checks of your own.

    Its arguments are those of `ppc`.

    Returns
    -------
    xarray.Dataset
        A variable for each kind of count, such as `cases` or `positive`, by `sample` and by the
        labelled rows of that kind, such as `incidence_row`.

    Examples
    --------
    >>> cases = mf.replicate("fit.nc", draws=200)["cases"]
    >>> dict(cases.sizes)
    {'sample': 200, 'incidence_row': 6}
    """
    arrays = {}
    for each in Checks.of(fit, data, prior, effects, draws, seed).replicates:
        kind = each.observations
        rows = {kind.dimension("row"): kind.labels["row"].to_numpy(dtype=object)}
        arrays[kind.count] = xr.DataArray(each.counts, rows, ["sample", *rows])
    return xr.Dataset(arrays)


@dataclass(frozen=True, eq=False)
class Checks:
    """Replicated data, and each table that `ppc` makes of them."""

    replicates: Sequence[Replicates]
    data: Data
    #: By site, its `place` and what the fit says of its transmission.
    about_sites: pd.DataFrame
    priors: Mapping[str, Prior]
    doubts: Sequence[str]
    through_time: bool

    @classmethod
    def of(
        cls,
        source: ModelLike,
        data: DataLike | None = None,
        prior: bool = False,
        effects: str = "own",
        draws: int = USUAL_DRAWS,
        seed: int = 0,
    ) -> "Checks":
        one_of("effects", effects, _EFFECTS)
        count, rng = whole_number("draws", draws, 1), random_stream(seed)
        if data is not None and not prior:
            raise InputError("Only `ppc` predicts other rows. To use the priors, add prior.")
        if data is not None:
            model, tables = as_model(source), read(data)
        elif isinstance(source, Model) or str(source) in bundled_models():
            raise InputError("A model has no data of its own. Give a fit, or add data and prior.")
        else:
            fit = as_fit(source)
            model, tables = as_model(fit), fit.data
        problem, about = paper_of(model).problem(model, tables), place_names(tables).to_frame()
        doubts = []
        if prior:
            shapes = predictive.shapes_in(problem)
            values = predictive.prior_draws(problem.priors, count, rng, shapes)
            problem.require_unextended()
            values |= problem.carried.copula.draws(count, rng) if problem.carried else {}
        else:
            most = _MOST_RUNS_THROUGH_TIME if paper_of(model).through_time else count
            values, doubts = draws_for(problem, fit.posterior, min(count, most)), doubts_of(fit)
            if (level := site_transmission(fit)) is not None:
                about = about.join(level.median(["chain", "draw"]).to_series())
            if paper_of(model).through_time:
                about = about.rename(columns={"eir": "starting_eir"})
        are_new = prior or effects == "new"
        replicates = predictive.replicate(problem, values, count, rng, new_effects=are_new)
        replicates += [] if prior else predictive.replicates_of_added(fit.tree, count)
        return cls(replicates, tables, about, problem.priors, doubts, paper_of(model).through_time)

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self._described(map(predictive.by_row, self.replicates))

    @cached_property
    def bands(self) -> pd.DataFrame:
        return self._described(map(predictive.by_band, self.replicates))

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """Where transmission changes, each year has its own pattern by age, and so is a `place`."""
        if not self.through_time:
            return self.bands
        rows = self._described(predictive.by_band(each, by_year=True) for each in self.replicates)
        years = (", " + rows[DATE_FROM].str[:4]).where(rows[DATE_FROM] > "", "")
        rows["place"] = rows["place"].fillna(rows["site"]) + years
        return rows

    @cached_property
    def dates(self) -> pd.DataFrame:
        return self._described(map(predictive.by_date, self._dated))

    @cached_property
    def groups(self) -> pd.DataFrame:
        return _judged([predictive.by_group(each) for each in self.replicates])

    @cached_property
    def sites(self) -> pd.DataFrame:
        at_sites = [each for each in self.replicates if "site" in each.observations.table]
        return _judged(
            [predictive.by_keys(each, each.observations.table[["site"]]) for each in at_sites]
        )

    @cached_property
    def periods(self) -> pd.DataFrame:
        """The periods of each site that has several, and those of all sites together."""
        middles = [middles_of(each.observations.table) for each in self._dated]
        if not middles:
            return pd.DataFrame()
        every = pd.concat(middles)
        length = "Q" if (every.max() - every.min()).days < _LONGEST_BY_QUARTER_DAYS else "Y"
        tables = []
        for each, middle in zip(self._dated, middles, strict=True):
            period = middle.dt.to_period(length).astype("str").where(middle.notna(), "undated")
            keys = each.observations.table[["site"]].assign(period=period)
            if keys["site"].nunique() > 1:
                tables.append(predictive.by_keys(each, keys.assign(site=_ALL_SITES)))
            own = predictive.by_keys(each, keys)
            is_shown = own.duplicated(["measure", "site"], keep=False) | (own["site"].nunique() < 2)
            tables.append(own[is_shown])
        return _judged([table.sort_values(["measure", "site", "period"]) for table in tables])

    def failures(self) -> list[str]:
        """Return a sentence for each pooled check that fails; of sites and periods, the worst."""
        faults, kinds = [], self.groups.groupby("measure")["kind"].nunique()
        for check in self.groups[~self.groups["passes"]].to_dict("records"):
            fault = f"({check['stratum']}) {_side(check['value'])}"
            fault = fault if check["check"] == "bias" else "scatters more than predicted"
            fault = f"in {check['kind']} {fault}" if kinds[check["measure"]] > 1 else fault
            faults.append((check["measure"], fault, check["tail_probability"], ""))
        for by, table in ("site", self.sites), ("period", self.periods):
            if table.empty or (failed := table[~table["passes"]]).empty:
                continue
            worst = failed.sort_values("tail_probability").to_dict("records")[0]
            where = ", ".join(worst[key] for key in ("site", "period") if key in worst)
            others = len(failed) - 1
            more = f" So do {others} more checks by {by} (--by {by})." if others else ""
            fault = f"({where}) {_side(worst['bias'])}"
            faults.append((worst["measure"], fault, worst["tail_probability"], more))
        return [
            f"The model fails a predictive check: {measure} {fault} "
            f"(tail probability {tail:.2g}).{more}"
            for measure, fault, tail, more in faults
        ]

    @property
    def _dated(self) -> list[Replicates]:
        return [each for each in self.replicates if DATE_FROM in each.observations.table]

    def _described(self, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        rows = pd.concat(tables, ignore_index=True)
        rows = rows.join(self.about_sites, on="site") if "site" in rows else rows
        return with_notes(rows, simulated=self.data.simulated)


def _side(bias: float) -> str:
    return f"lies {'above' if bias > 0 else 'below'} its predictions"


def _judged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame()
    checks = pd.concat(tables, ignore_index=True)
    return checks.assign(passes=checks["tail_probability"] >= _threshold(checks))


def _threshold(checks: pd.DataFrame) -> float:
    return predictive.FALSE_ALARM / len(checks)


def remarks(rows: pd.DataFrame) -> list[str]:
    """Return the coverage, and the rows that fit worst."""
    coverage = rows.groupby("measure", sort=False)["inside"].agg(["sum", "size"])
    shares = ", ".join(f"{name} {hit} of {size}" for name, hit, size in coverage.itertuples())
    worst = rows.nsmallest(_WORST_NAMED, "tail_probability").to_dict("records")
    return [
        f"Rows inside their 95% predictive interval: {rows['inside'].mean():.0%} ({shares}).",
        "The rows that fit worst:",
        *(
            f"  {row['row'].removesuffix(', ' + row['measure'])} ({row['measure']}): "
            f"{row['observed']:g} against {row['low']:g} to "
            f"{row['high']:g}, tail probability {row['tail_probability']:.2g}"
            for row in worst
        ),
    ]
