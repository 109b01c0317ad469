"""`report`: one HTML page that needs no other file and no network."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from malariafit.analyses.allocation.choices import Choices
from malariafit.analyses.bistability import bistability
from malariafit.analyses.projection.saved import is_projection, open_projection
from malariafit.errors import InputError, unwarned
from malariafit.files import PathLike, check_text_target, write_text
from malariafit.inference import diagnostics, sensitivity
from malariafit.inference.fit_file import (
    Fit,
    doubts_of,
    is_calibration,
    problems_of,
    record,
    sampling_of,
)
from malariafit.inference.posterior import draw_count, global_names
from malariafit.modelling.model import model, paper_of
from malariafit.progress import Progress
from malariafit.readers.sources import TableSource
from malariafit.reporting import plans_page, plots
from malariafit.reporting.allocation_plots import short
from malariafit.reporting.check_plots import MOST_PANELS, axis_title
from malariafit.reporting.embedding import data_url
from malariafit.reporting.posterior_plots import (
    draw_sensitivity,
    draw_traces,
    global_priors,
    sensitivity_of,
)
from malariafit.reporting.series_plots import date_counts, draw_series
from malariafit.reporting.site_plots import draw_site_eirs
from malariafit.tables.display import is_numeric, readable
from malariafit.validation import as_list
from malariafit.workflow import compare, ppc
from malariafit.workflow.compare import Fits
from malariafit.workflow.fitted_sites import site_transmission
from malariafit.workflow.models import models
from malariafit.workflow.refits import Refits
from malariafit.workflow.results import SIMULATED_NOTE
from malariafit.workflow.summary import is_main, summary_table

type _Captioned = tuple[str, str, Figure]  # a title, a caption and the plot

_WORST_ROWS = 8
_MOST_CHECKS, _MOST_SERIES = 100, 12
_CURVES_TREATED = 0.4
_TREATED = f"{_CURVES_TREATED:.0%} of cases treated"
_INTERVALS = "Medians and 95% credible intervals"
_LEFT_OUT = "The intervals leave out any uncertainty in the parameters that the model fixes."


def report(
    fits: Fits,
    out: PathLike,
    *,
    unit: str = "row",
    refit: bool = False,
    folds: int | None = None,
    budget: ArrayLike | None = None,
    minimise: str = "dalys",
    rules: TableSource | None = None,
    same_by: str | None = None,
    ignore: str | Sequence[str] = (),
    progress: bool = True,
) -> Path:
    """Write a page about a fit, several fits and their comparison, or a projection's plans.

    Parameters
    ----------
    fits, unit, refit, folds
        As for `compare`; or in place of fits, the file that `project` saved.
    out
        The HTML file to write. Plans also get a workbook and a folder of figures, named after it.
    budget, minimise, rules, same_by, ignore
        For plans, as for `allocate`. The page is about the first budget, which by default is the
        cost of the scenario that the projection was `against`.

    Returns
    -------
    Path
        That file. It holds its own plots, and needs no network.

    Examples
    --------
    >>> mf.report("fit.nc", "report.html", progress=False).name
    'report.html'
    """
    target = check_text_target(out)
    shown = Progress(progress)
    sources: list[Any] = as_list(fits)
    if any(isinstance(each, str | os.PathLike) and is_projection(each) for each in sources):
        if len(sources) > 1 or (unit, refit, folds) != ("row", False, None):
            raise InputError("A report of plans takes one file, and no unit, refit or folds.")
        choices = Choices(open_projection(sources[0]), minimise, rules, same_by, as_list(ignore))
        return _written(target, "plans.html", plans_page.contents(choices, budget, target, shown))
    if minimise != "dalys" or any(each is not None for each in (budget, rules, same_by)):
        raise InputError("A budget and its rules need the file that `project --out` saves.")
    named = compare.named_fits(fits)
    refits, comparison = Refits.of(refit, folds), None
    if len(named) > 1:
        comparison = _comparison(compare.Comparison.of(named, unit, False, refits, shown))
    sections = []
    for name in comparison["table"]["model"] if comparison else named:
        with shown.task(f"Drawing {name}"):
            sections.append(_section(name, named[name]))
    contents = {
        "data": next(iter(named.values())).data,
        "comparison": comparison,
        "fits": sections,
        "limits": diagnostics,
        "most_panels": MOST_PANELS,
        "most_checks": _MOST_CHECKS,
        "most_series": _MOST_SERIES,
    }
    return _written(target, "report.html", contents)


def _written(target: Path, template: str, contents: dict[str, Any]) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("malariafit.reporting", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"data_url": data_url, "readable": readable, "short": short}
    environment.tests["numeric"] = is_numeric
    page = environment.get_template(template).render(contents, simulated_note=SIMULATED_NOTE)
    write_text(target, page)
    return target


def _comparison(comparison: compare.Comparison) -> dict[str, Any]:
    return {
        "table": comparison.table("model"),
        "notes": comparison.notes,
        "warnings": comparison.warnings,
        "close_rivals": comparison.tied_with_best,
        "figure": plots.comparison(comparison.table("kind")),
    }


def _section(name: str, fit: Fit) -> dict[str, Any]:
    everything = summary_table(fit, local=True)
    main = is_main(model(fit), everything["parameter"])
    summary = everything[main] if main.any() else everything
    checks, paper = ppc.Checks.of(fit), paper_of(model(fit))
    rows, bands = checks.rows, checks.by_age
    if paper.through_time:  # a lone band says nothing of age, and is shown through time
        bands = bands[bands.duplicated(["place", "measure"], keep=False)]
    if "date_from" in bands:  # catches and the like have no ages, and are shown through time
        bands = bands[
            bands["date_from"].isna() | bands.reindex(columns=["age_to"])["age_to"].notna()
        ]
    posterior = fit.posterior
    is_sampled = not is_calibration(fit)  # otherwise the data said nothing of the biology
    has_globals = is_sampled and bool(global_names(posterior))
    has_draws = is_sampled and draw_count(posterior) >= sensitivity.FEWEST_DRAWS
    return {
        "name": name,
        "record": record(fit),
        "sampling": sampling_of(fit),
        "is_sampled": is_sampled,
        "sizes": posterior.sizes,
        "problems": problems_of(fit),
        "doubts": doubts_of(fit),
        "summary": summary,
        "sites": _by_site(everything.drop(summary.index)),
        "notes": [note for note in summary.attrs["notes"] if note != SIMULATED_NOTE],
        "settings": models(fit).set_axis(["name", "setting", "unit", "meaning"], axis=1),
        "parameters": plots.parameters(fit) if has_globals else None,
        "pairs": plots.pairs(fit) if len(everything) > 1 and has_draws else None,
        "eirs": None if site_transmission(fit) is None else draw_site_eirs(fit, checks.priors),
        "traces": draw_traces(fit, everything),
        "coverage": ppc.remarks(rows)[0],
        "failures": checks.failures(),
        "cautions": paper.cautions(model(fit), fit.data),
        "pooled": {
            "age group or gravidity": checks.groups,
            "site": _worst(checks.sites),
            "period": _worst(checks.periods),
        },
        "series": _series(fit, checks),
        "worst": rows.nsmallest(_WORST_ROWS, "tail_probability"),
        "observations": _observations(bands),
        "is_cut": bands["place" if paper.through_time else "site"].nunique() > MOST_PANELS,
        "predictions": _predictions(fit),
        "sensitivity": _sensitivity(fit) if global_priors(fit) and has_draws else None,
    }


def _worst(checks: pd.DataFrame) -> pd.DataFrame:
    if len(checks) <= _MOST_CHECKS:
        return checks
    return checks.nsmallest(_MOST_CHECKS, "tail_probability").sort_index()


def _series(fit: Fit, checks: ppc.Checks) -> list[Figure]:
    """Return a figure for each of the sites that fit worst. A steady fit's need three dates."""
    fewest = 1 if paper_of(model(fit)).through_time else 3
    sites = [site for site, count in date_counts(checks).items() if count >= fewest]
    surprise = -np.log(checks.rows["tail_probability"].clip(lower=1 / ppc.USUAL_DRAWS))
    sites.sort(
        key=pd.Series(surprise).groupby(checks.rows["site"]).mean().__getitem__, reverse=True
    )
    return [draw_series(fit, checks, site) for site in sites[:_MOST_SERIES]]


def _by_site(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the parameters of sites, groups and studies, with EIRs in place of their logs."""
    table = summary.drop(columns="unit")
    is_log = table["parameter"].str.startswith("log_eir[")
    table.loc[is_log, "parameter"] = table["parameter"].str.removeprefix("log_")
    table.loc[is_log, ["median", "low", "high"]] = np.exp(table[["median", "low", "high"]][is_log])
    return table


def _observations(bands: pd.DataFrame) -> dict[str, Figure]:
    """Return a figure for each thing that a vertical axis can show."""
    measures: dict[str, list[str]] = {}
    for measure, rows in bands.groupby("measure", sort=False):
        measures.setdefault(axis_title(rows), []).append(str(measure))
    return {title: plots.observations(bands, names) for title, names in measures.items()}


def _predictions(fit: Fit) -> list[_Captioned]:
    """Return the plots of what the model implies."""
    paper = paper_of(model(fit))
    drawers = {
        "incidence_curves": partial(_incidence_curves, fit),
        "predictions": partial(_by_transmission, fit, "treated" in paper.axes),
        "bistability": partial(_bistability, fit),
    }
    return [plot for name in paper.plots for plot in drawers[name]()]


def _incidence_curves(fit: Fit) -> Iterator[_Captioned]:
    caption = (
        f"{_INTERVALS}, with daily case detection and {_TREATED}. Prevalence is by microscopy."
    )
    curves = plots.incidence_curves(fit, _CURVES_TREATED)
    yield "Incidence against prevalence and EIR", f"{caption} {_LEFT_OUT}", curves


def _by_transmission(fit: Fit, has_treatment: bool) -> Iterator[_Captioned]:
    if (curves := plots.predictions(fit)).axes:
        given = f", with {_TREATED}" if has_treatment else ""
        yield "Predictions by transmission", f"{_INTERVALS}{given}. {_LEFT_OUT}", curves


def _bistability(fit: Fit) -> Iterator[_Captioned]:
    with unwarned():  # the verdict has them
        branches, sites = (bistability(fit, by=by) for by in ("branches", "sites"))
    yield "Equilibria", "At the posterior medians.", plots.bistability(branches)
    caption = "A bistable site is endemic, but would stay free of malaria once it was gone."
    yield "Which sites are bistable?", caption, plots.bistability(sites)


def _sensitivity(fit: Fit) -> dict[str, Any]:
    table = sensitivity_of(fit)
    moved = table[table["prior"] > sensitivity.SENSITIVE].sort_values("prior", ascending=False)
    by_data = moved["likelihood"] > sensitivity.SENSITIVE
    return {
        "figure": draw_sensitivity(fit, table),
        "pulled": moved["parameter"][by_data].tolist(),
        "uninformed": moved["parameter"][~by_data].tolist(),
    }
