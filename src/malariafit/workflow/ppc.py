"""`ppc` and `replicate`: could the model have produced these data?"""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from malariafit.errors import InputError, one_of, warn
from malariafit.inference import predictive
from malariafit.inference.fit_file import as_fit
from malariafit.inference.posterior import flatten
from malariafit.inference.predictive import Replicates
from malariafit.modelling.model import Model, ModelLike, as_model, paper_of
from malariafit.modelling.model_files import bundled_models
from malariafit.tables.data import Data
from malariafit.validation import random_stream, whole_number
from malariafit.workflow.arguments import DataLike
from malariafit.workflow.read import read
from malariafit.workflow.results import with_notes

USUAL_DRAWS = 2000
_EFFECTS = ("own", "new")
_DETAILS = ("row", "band", "group")
_WORST_NAMED = 5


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
    prior
        Draw the parameters from their priors, not from the posterior.
    effects : {"own", "new"}
        Replicate each study with its own fitted effect, or as a new study at the same sites.
    by : {"row", "band", "group"}
        Give each row's 95% interval and tail probability; the same with a site's wards added up
        in each age band; or the pooled checks.
    draws, seed
        The number of replicates, and their seed. A short fit's draws are used more than once.

    Returns
    -------
    pandas.DataFrame
        By "row" or "band", each `row` has its `measure`, `kind` of data, `study`, `site`, and ages
        in years or gravidities. `observed`, the predicted `median` and its 95% limits `low` and
        `high` are counts among the `denominator` of people or person-years, or rates if the data
        are. `inside` says whether the limits hold the observation, and `tail_probability` is
        two-sided.

        By "group", each `measure` and `stratum` has its number of `rows`, the share of them inside
        (`coverage`), the `check` ("bias" or "scatter"), its `value` in standard deviations, its
        `tail_probability`, and whether it `passes`.

    Examples
    --------
    >>> checks = mf.ppc("fit.nc", draws=200)
    >>> checks.loc[[3], ["row", "denominator", "observed", "inside"]]
                  row  denominator  observed  inside
    3  B/north, 0-5 y         80.0       160    True
    """
    one_of("by", by, _DETAILS)
    replicates, tables = replicates_of(fit, data, prior, effects, draws, seed)
    rows, groups = checks_of(replicates)
    if by == "group" and draws <= (needed := round(2 / _threshold(groups))):
        warn([f"{draws} replicates are too few to show a bias. Use over {needed}."])
    if not prior:
        warn(failures(groups))
    if by == "band":
        table = bands_of(replicates)
    elif by == "row":
        table = rows
    else:
        table = groups
    return with_notes(table, *remarks(rows), simulated=tables.simulated)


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
    for each in replicates_of(fit, data, prior, effects, draws, seed)[0]:
        kind = each.observations
        rows = {kind.dimension("row"): kind.labels["row"].to_numpy(dtype=object)}
        arrays[kind.count] = xr.DataArray(each.counts, rows, ["sample", *rows])
    return xr.Dataset(arrays)


def replicates_of(
    source: ModelLike, data: DataLike | None, prior: bool, effects: str, draws: int, seed: int
) -> tuple[list[Replicates], Data]:
    one_of("effects", effects, _EFFECTS)
    count = whole_number("draws", draws, 1)
    rng = random_stream(seed)
    if data is not None and not prior:
        raise InputError("Other data can only be checked against the priors. Add prior (--prior).")
    if data is not None:
        model, tables = as_model(source), read(data)
    elif isinstance(source, Model) or str(source) in bundled_models():
        raise InputError("A model has no data of its own. Give a fit, or add data and prior.")
    else:
        fit = as_fit(source)
        model, tables = as_model(fit), fit.data
    problem = paper_of(model).problem(model, tables)
    if prior:
        values = predictive.prior_draws(problem.priors, count, rng, predictive.shapes_in(problem))
        values |= problem.carried.copula.draws(count, rng) if problem.carried else {}
    else:
        values = flatten(fit.posterior, count)
    new_effects = prior or effects == "new"
    return predictive.replicate(problem, values, count, rng, new_effects=new_effects), tables


def checks_of(replicates: Sequence[Replicates]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the checks of each row, and the pooled ones with whether each passes."""
    rows = pd.concat(map(predictive.by_row, replicates), ignore_index=True)
    groups = pd.concat(map(predictive.by_group, replicates), ignore_index=True)
    return rows, groups.assign(passes=groups["tail_probability"] >= _threshold(groups))


def bands_of(replicates: Sequence[Replicates]) -> pd.DataFrame:
    return pd.concat(map(predictive.by_band, replicates), ignore_index=True)


def _threshold(groups: pd.DataFrame) -> float:
    return predictive.FALSE_ALARM / len(groups)


def failures(groups: pd.DataFrame) -> list[str]:
    """Return a sentence for each pooled check that fails."""
    sentences = []
    for check in groups[~groups["passes"]].to_dict("records"):
        if check["check"] == "bias":
            side = "above" if check["value"] > 0 else "below"
            fault = f"({check['stratum']}) lies {side} its predictions"
        else:
            fault = "scatters more than predicted"
        sentences.append(
            f"The model fails a predictive check: {check['measure']} {fault} "
            f"(tail probability {check['tail_probability']:.2g})."
        )
    return sentences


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
