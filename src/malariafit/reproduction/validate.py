"""`validate`: how well a posterior predicts field data that no bundled fit has seen."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from malariafit.analyses.transmission.ensemble import Ensemble
from malariafit.datasets import published_draws_file
from malariafit.errors import one_of
from malariafit.inference.fit_file import as_fit
from malariafit.progress import Progress
from malariafit.reproduction.held_out import steady
from malariafit.reproduction.held_out.predictions import Predictions, Study
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import with_notes

STUDIES: dict[str, Study] = {
    "cohorts": steady.cohorts,
    "pcr": steady.pcr,
    "feeding": steady.feeding,
}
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
    progress: bool = True,
) -> pd.DataFrame:
    """Return how well the published draws, and any fits, predict data from outside the 47 sites.

    The data are downloaded. docs/validation.md has the method and the results.

    Parameters
    ----------
    fits
        Fits of the general population's model, or their files.
    studies : {"cohorts", "pcr", "feeding"}
        One or several. By default, all.
    by : {"study", "row"}
        Scores, or each observation beside its prediction.
    draws, seed
        The most draws to use of each posterior, and the seed of the predictions.

    Returns
    -------
    pandas.DataFrame
        Rows are named by `study`, `group` and `posterior`. By:

        - "study": the number of `rows`; `bias`, the median of observed over predicted;
          `total_ratio`, the ratio of their sums; and the shares of rows that are `within_twofold`
          of the prediction, and inside its 50% and 95% intervals (`coverage_50`, `coverage_95`).
        - "row": `row`, `observed`, `predicted` (the median, with no effect of the study on
          incidence), and the predictive limits `low`, `low_50`, `high_50` and `high`.

    Examples
    --------
    >>> scores = mf.validate("fit.nc")  # doctest: +SKIP
    >>> mf.validate(studies="cohort")
    Traceback (most recent call last):
    malariafit.errors.InputError: ... Did you mean 'cohorts'?...
    """
    one_of("by", by, ("study", "row"))
    names = [studies] if isinstance(studies, str) else studies or STUDIES
    chosen = {name: STUDIES[one_of("study", name, STUDIES)] for name in names}
    ensembles, shown = _ensembles(fits, draws, seed), Progress(progress)
    tables, notes = [], [_MEANING]
    for name, study in chosen.items():
        for label, ensemble in ensembles.items():
            shown.say(f"Predicting {name} from {label}.")
            # Each study has its own stream, so that asking for one does not move another.
            found = study(ensemble, np.random.default_rng([seed, zlib.crc32(name.encode())]), shown)
            tables.append(_by_row(found).assign(study=name, posterior=label))
            notes += found.notes
    table = pd.concat(tables, ignore_index=True)
    if by == "study":
        table = pd.DataFrame(_scores(table))
    first = ["study", "group", "posterior"]
    table = table[[*first, *table.columns.drop(first)]]
    notes += [f"{label}: {note}" for label, each in ensembles.items() for note in each.notes]
    simulated = any(each.simulated for each in ensembles.values())
    return with_notes(table, *dict.fromkeys(notes), simulated=simulated)


def _ensembles(fits: FitLike | Sequence[FitLike], draws: int, seed: int) -> dict[str, Ensemble]:
    is_list = isinstance(fits, Sequence) and not isinstance(fits, str)
    opened = [as_fit(each) for each in (fits if is_list else [fits])]  # type: ignore[arg-type,union-attr]
    published_draws_file()  # or their medians would stand in for them
    ensembles = {_PUBLISHED: Ensemble.of(None, draws, seed)}
    # Their dispersions are those of griffin2014_published, whose study effects have this mean.
    ensembles[_PUBLISHED].change({}, [], effect_mean="zero")
    for number, fit in enumerate(opened, start=1):
        label = f"{fit.name} (fit {number})" if fit.name in ensembles else fit.name
        ensembles[label] = Ensemble.of(fit, draws, seed)
    return ensembles


def _by_row(found: Predictions) -> pd.DataFrame:
    limits = np.quantile(found.replicated, list(_LIMITS.values()), axis=0, method="inverted_cdf")
    return found.rows.assign(
        group=found.rows.get("group", _EVERY_ROW),
        predicted=np.median(found.expected, axis=0),
        **dict(zip(_LIMITS, limits, strict=True)),
    )


def _scores(table: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Yield each posterior's scores on a whole study, and then on each of its groups."""
    for study, whole in table.groupby("study", sort=False):
        for group, part in ({_EVERY_ROW: whole} | dict(iter(whole.groupby("group")))).items():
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
                    "coverage_50": observed.between(rows["low_50"], rows["high_50"]).mean(),
                    "coverage_95": observed.between(rows["low"], rows["high"]).mean(),
                }
