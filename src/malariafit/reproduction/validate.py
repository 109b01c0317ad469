"""`validate`: how well a posterior predicts field data that no bundled fit has seen."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from malariafit.analyses.transmission.solutions import general_population
from malariafit.errors import one_of
from malariafit.files import PathLike, check_writable, make_folder
from malariafit.inference.fit_file import Fit, as_fit
from malariafit.modelling.draws import Ensemble
from malariafit.modelling.model import PUBLISHED
from malariafit.progress import Progress
from malariafit.reproduction.held_out import country, interventions, steady, trials
from malariafit.reproduction.held_out.forecasts import forecasts
from malariafit.reproduction.held_out.predictions import Predictions, Study
from malariafit.validation import as_list
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import with_notes

STUDIES: dict[str, Study] = {
    "cohorts": steady.cohorts,
    "pcr": steady.pcr,
    "feeding": steady.feeding,
}
_TRIALS, _INTERVENTIONS, _COUNTRY, _FORECASTS = "trials", "interventions", "country", "forecasts"
_ON_REQUEST = _TRIALS, _INTERVENTIONS, _COUNTRY, _FORECASTS
_PUBLISHED, _EVERY_ROW = "published draws", "all"
_LIMITS = {"low": 0.025, "low_50": 0.25, "high_50": 0.75, "high": 0.975}
_MEANING = (
    "bias is the median of observed over predicted, and total_ratio is the ratio of their sums. "
    "Coverage is the share of rows inside the predictive interval of a new study. Rows of one "
    "study are not independent, and a fit that has seen these data is not validated by them."
)


def validate(
    fits: FitLike | Sequence[FitLike] = (),
    *,
    studies: str | Sequence[str] | None = None,
    by: str = "study",
    draws: int = 500,
    seed: int = 0,
    out: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Return how well the published draws, and any fits, predict data from outside the 47 sites.

    The data are downloaded. docs/validation.md has the method and the results.

    Parameters
    ----------
    fits
        Fits of the general population's model, or their files.
    studies
        One or several, or "all". By default "cohorts", "pcr" and "feeding". The others run through
        time: "trials", "interventions", "country" and "forecasts".
    by : {"study", "row"}
        Scores, or each observation beside its prediction.
    draws, seed
        The most draws to use of each posterior, and the seed of the predictions.
    out
        A folder that keeps the forecasts' fits, so that a stopped run goes on.

    Returns
    -------
    pandas.DataFrame
        Rows are named by `study`, `group` and `posterior`. By:

        - "study": the number of `rows`; `bias`, the median of observed over predicted;
          `total_ratio`, the ratio of their sums; and the shares of rows that are `within_twofold`
          of the prediction, and inside its 50% and 95% intervals (`coverage_50`, `coverage_95`).
        - "row": `row`, `observed`, `predicted` (the median, with no effect of the study on
          incidence), and the predictive limits `low`, `low_50`, `high_50` and `high`.

        Forecasts add `log_score`, the mean log probability of a row, and `error`, the mean absolute
        error in cases per person-year or share positive, weighted by each row's `denominator`.
        Trials have that `error` too.

        Interventions and the country have a `row` for each published figure, with its `evidence`,
        the value `published` and its limits, ours (`predicted`, `low`, `high`), and their `ratio`.

    Examples
    --------
    >>> scores = mf.validate("fit.nc")  # doctest: +SKIP
    >>> mf.validate(studies="cohort")
    Traceback (most recent call last):
    malariafit.errors.InputError: ... Did you mean 'cohorts'?...
    """
    one_of("by", by, ("study", "row"))
    names = [studies] if isinstance(studies, str) else list(studies or STUDIES)
    names = [one_of("study", name, [*STUDIES, *_ON_REQUEST, "all"]) for name in names]
    sources: list[FitLike] = as_list(fits)
    opened = [as_fit(each) for each in sources]
    ensembles, shown = _ensembles(opened, draws, seed), Progress(progress)
    folder = None if out is None else check_writable(make_folder(out) / "fit.nc").parent
    tables, figures, notes = [], [], [_MEANING] if {*names} - {_INTERVENTIONS, _COUNTRY} else []
    for name in [*STUDIES, *_ON_REQUEST] if "all" in names else dict.fromkeys(names):
        for fit, (label, ensemble) in zip([None, *opened], ensembles.items(), strict=True):
            shown.say(f"Predicting {name} from {label}.")
            if name == _INTERVENTIONS:
                compared = interventions.compared(fit, draws, seed, shown)
                figures.append(compared.assign(study=name, posterior=label))
                notes += interventions.NOTES
                continue
            if name == _COUNTRY:
                compared = country.compared(fit, folder, seed, progress, draws)
                figures.append(compared.assign(study=name, posterior=label))
                notes += country.NOTES
                continue
            # Each study has its own stream, so that asking for one does not move another.
            rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
            if name == _FORECASTS:
                by_rival = forecasts(fit, folder, draws, seed, progress)
            elif name == _TRIALS:
                by_rival = trials.forecasts(ensemble, rng, shown)
            else:
                by_rival = {"": STUDIES[name](ensemble, rng, shown)}
            for rival, found in by_rival.items():
                tables.append(_by_row(found).assign(study=name, posterior=rival or label))
                notes += found.notes
    if tables and by == "study":
        tables = [pd.DataFrame(_scores(pd.concat(tables, ignore_index=True)))]
    table = pd.concat(tables + figures, ignore_index=True)
    first = ["study", "group", "posterior"]
    table = table[[*first, *table.columns.drop(first)]]
    notes += [f"{label}: {note}" for label, each in ensembles.items() for note in each.notes]
    simulated = any(each.simulated for each in ensembles.values())
    return with_notes(table, *dict.fromkeys(notes), simulated=simulated)


def _ensembles(opened: Sequence[Fit], draws: int, seed: int) -> dict[str, Ensemble]:
    published = general_population(PUBLISHED, draws, seed)
    # Their dispersions are those of griffin2014_published, whose study effects have this mean.
    ensembles = {_PUBLISHED: published.changed({}, effect_mean="zero")}
    for number, fit in enumerate(opened, start=1):
        label = f"{fit.name} (fit {number})" if fit.name in ensembles else fit.name
        ensembles[label] = general_population(fit, draws, seed)
    return ensembles


def _by_row(found: Predictions) -> pd.DataFrame:
    limits = np.quantile(found.replicated, list(_LIMITS.values()), axis=0, method="inverted_cdf")
    return found.rows.assign(
        group=found.rows.get("group", _EVERY_ROW),
        predicted=np.median(found.expected, axis=0),
        **{name: found.rows.get(name, each) for name, each in zip(_LIMITS, limits, strict=True)},
    )


def _scores(table: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Yield each posterior's scores on a whole study, and then on each of its groups."""
    for study, whole in table.groupby("study", sort=False):
        groups = dict(iter(whole.groupby("group", sort=study != _FORECASTS)))
        if study != _FORECASTS:  # whose groups have different units
            groups = {_EVERY_ROW: whole} | groups
        for group, part in groups.items():
            for posterior, rows in part.groupby("posterior", sort=False):
                observed, ratio = rows["observed"], rows["observed"] / rows["predicted"]
                yield {
                    "study": study,
                    "group": group,
                    "posterior": posterior,
                    "rows": len(rows),
                    "bias": ratio.median(),
                    "total_ratio": observed.sum() / rows["predicted"].sum(),
                    "within_twofold": ratio.between(0.5, 2).mean(),
                    "coverage_50": _coverage(rows, "low_50", "high_50"),
                    "coverage_95": _coverage(rows, "low", "high"),
                } | (_forecast_scores(rows) if study in (_FORECASTS, _TRIALS) else {})


def _coverage(rows: pd.DataFrame, low: str, high: str) -> float:
    """Return the share inside their limits, of the rows that have any."""
    return float(rows["observed"].between(rows[low], rows[high])[rows[low].notna()].mean())


def _forecast_scores(rows: pd.DataFrame) -> dict[str, object]:
    misses = (rows["observed"] - rows["predicted"]).abs()
    log_score = {"log_score": rows["log_score"].mean()} if "log_score" in rows else {}
    return {**log_score, "error": misses.sum() / rows["denominator"].sum()}
