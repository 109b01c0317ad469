"""Commands that judge a fit and use it."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer
from typer import Argument, Option

import malariafit as mf
from malariafit.cli import options as shared
from malariafit.cli.options import Format, number_list, optional_numbers, word_list
from malariafit.cli.output import as_text, picture_target, remark, save_picture, show
from malariafit.errors import InputError
from malariafit.files import check_text_target, write_text

if TYPE_CHECKING:
    import pandas as pd

commands = typer.Typer()

SUMMARY_COLUMNS = (
    "parameter",
    "median",
    "low",
    "high",
    "published",
    "published_low",
    "published_high",
    "ess_bulk",
    "r_hat",
    "unit",
)
_COMPARISON_COLUMNS = (
    "kind",
    "model",
    "unit",
    "deviance",
    "p_d",
    "dic",
    "waic",
    "p_waic",
    "elpd_loo",
    "elpd_future",
    "elpd_diff",
    "elpd_diff_se",
    "pareto_k",
    "coverage",
)
_ROW_CHECK_COLUMNS = ("measure", "row", "observed", "median", "low", "high", "tail_probability")
_Unit = Annotated[
    str, Option(metavar="row|study", help="Predict a new row of a known study, or a new study.")
]
_Refit = Annotated[
    bool, Option("--refit", help="Fit again without each unit for which PSIS fails.")
]
_Folds = Annotated[int | None, Option(metavar="K", help="Use K-fold refits in place of PSIS.")]
_Budget = Annotated[
    list[str] | None, Option(metavar="X,...", help="For all sites and years, such as 250e6.")
]
_Minimise = Annotated[str, Option(metavar="dalys|deaths|cases", help="The harm to make least.")]
_Rules = Annotated[
    str | None, Option(metavar="FILE", help="A table of scenarios required or barred at sites.")
]
_SameBy = Annotated[
    str | None, Option(metavar="COLUMN|all", help="Make one choice for sites that share a value.")
]


# These are spelt out, as the plots are slow to import.
_FIGURES = (
    "parameters",
    "pairs",
    "site_eirs",
    "series",
    "predictions",
    "incidence_curves",
    "traces",
    "prior_sensitivity",
    "comparison",
)
_PACKAGES = "malariasimulation|malariaEquilibrium"


@commands.command()
def summary(
    fit: shared.FitArgument,
    local: Annotated[bool, Option("--local", help="Include each site and study.")] = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Print the posterior table beside the published one."""
    show(mf.summary(fit, local=local), form, SUMMARY_COLUMNS)


@commands.command()
def compare(
    fits: shared.FitsArgument,
    unit: _Unit = "row",
    by: Annotated[
        str, Option(metavar="model|kind|unit", help="Split by kind of data, or by unit.")
    ] = "model",
    refit: _Refit = False,
    folds: _Folds = None,
    future: Annotated[
        str | None,
        Option(metavar="DATE,...", help="Fit again up to each date, and score the forecasts."),
    ] = None,
    refit_draws: Annotated[
        int | None,
        Option(help="Draws in each chain of a refit.  [default: 500, or until converged]"),
    ] = None,
    seed: int = 0,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Rank fits by DIC, WAIC and leave-one-out prediction."""
    table = mf.compare(
        fits,
        unit=unit,
        by=by,
        refit=refit,
        folds=folds,
        future=None if future is None else word_list(future),
        refit_draws=refit_draws,
        seed=seed,
        scheduler=scheduler,
        progress=not quiet,
    )
    show(table, form, _COMPARISON_COLUMNS)


@commands.command()
def ppc(
    fit: Annotated[str, Argument(metavar="FIT.nc", help="A fit, or a model with --data --prior.")],
    prior: Annotated[bool, Option("--prior", help="Draw parameters from the priors.")] = False,
    data: Annotated[str | None, Option(help="Later rows to predict; or data, for --prior.")] = None,
    effects: Annotated[
        str, Option(metavar="own|new", help="Use each study's fitted effect, or a new one.")
    ] = "own",
    by: Annotated[
        str,
        Option(
            metavar="row|band|group|site|period",
            help="Each row or age band; or checks pooled by age group, site or period.",
        ),
    ] = "row",
    draws: int = 2000,
    seed: int = 0,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Check the observed counts against the predicted ones."""
    table = mf.ppc(fit, data=data, prior=prior, effects=effects, by=by, draws=draws, seed=seed)
    show(table, form, [*_ROW_CHECK_COLUMNS, "no_change"] if by in ("row", "band") else None)


@commands.command()
def effects(
    fit: Annotated[str, Argument(metavar="FIT.nc", help="A fit through time.")],
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Compare the arms in this column of the sites.")
    ] = None,
    against: Annotated[str | None, Option(metavar="ARM", help="The control arm.")] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="Compare them from then.")] = None,
    ages: shared.Ages = "0,100",
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Show each intervention's estimated effect, or the contrasts between a trial's arms."""
    edges_years = shared.number_list("ages", ages)
    table = mf.effects(
        fit, by=by, against=against, start=start, ages=edges_years, progress=not quiet
    )
    show(table, form)


@commands.command()
def allocate(
    plans: Annotated[str, Argument(metavar="PLANS.nc", help="What project saved with --out.")],
    budget: _Budget,
    minimise: _Minimise = "dalys",
    rules: _Rules = None,
    same_by: _SameBy = None,
    by: Annotated[
        str, Option(metavar="site|choice|budget", help="The best, every choice, or the frontier.")
    ] = "site",
    ignore: shared.Ignore = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Choose each site's scenario, for the least harm within a budget."""
    table = mf.allocate(
        plans,
        _budgets(budget),
        minimise=minimise,
        rules=rules,
        same_by=same_by,
        by=by,
        ignore=ignore or (),
        progress=not quiet,
    )
    harms = [minimise, *(f"{minimise}_averted{x}" for x in ("", "_low", "_high"))]
    labels = ["budget", "site", "scenario", "is_chosen", "cost", "probability_best"]
    show(table, form, [*labels, *harms, "cost_per_daly_averted", "cost_per_extra_daly", "regret"])


def _budgets(typed: list[str] | None) -> list[float]:
    for text in (x for x in typed or () if re.search(r"[, ]\d{3}(?![\de.])", x)):
        raise InputError(f"--budget is {text!r}. Write it like 250e6, and several like 2e8,3e8.")
    return number_list("budget", ",".join(typed or ()))


@commands.command()
def report(
    fits: Annotated[
        list[str], Argument(metavar="FIT.nc...", help="Fits to the same data, or saved plans.")
    ],
    out: Annotated[str, Option(metavar="REPORT.html", help="Where to write the page.")],
    unit: _Unit = "row",
    refit: _Refit = False,
    folds: _Folds = None,
    budget: _Budget = None,
    minimise: _Minimise = "dalys",
    rules: _Rules = None,
    same_by: _SameBy = None,
    ignore: shared.Ignore = None,
    quiet: shared.Quiet = False,
) -> None:
    """Write one self-contained page about a fit, several fits, or a projection's plans."""
    mf.report(
        fits,
        out=out,
        unit=unit,
        refit=refit,
        folds=folds,
        budget=_budgets(budget) or None,
        minimise=minimise,
        rules=rules,
        same_by=same_by,
        ignore=ignore or (),
        progress=not quiet,
    )
    remark([f"Wrote {out}."])


@commands.command()
def plot(
    name: Annotated[
        str,
        Argument(
            metavar="FIGURE",
            help=f"{', '.join(_FIGURES)}; or a measure in the data, such as microscopy.",
        ),
    ],
    fits: Annotated[
        list[str], Argument(metavar="FIT.nc...", help="A saved fit, or several for a comparison.")
    ],
    out: Annotated[str, Option(metavar="FILE.pdf", help="Where to save it, as PDF, SVG or PNG.")],
    site: Annotated[
        list[str] | None, Option(help="For series, or a measure. A measure takes several.")
    ] = None,
    parameter: Annotated[list[str] | None, Option(help="For pairs. Repeat it.")] = None,
) -> None:
    """Save one figure of a fit."""
    target = picture_target(out)
    assert target is not None
    from malariafit.reporting.by_name import figure_named

    save_picture(figure_named(name, fits, site or [], parameter or []), target)


@commands.command()
def reproduce(
    paper: Annotated[
        str,
        Argument(
            metavar="PAPER", help="griffin2014, griffin2015, walker2013, walker2020 or aguas2008."
        ),
    ],
    out: Annotated[
        str | None, Option(metavar="DIR", help="Keep the fits here, and reuse them.")
    ] = None,
    fits: Annotated[bool, Option(help="Make the fits, which take up to an hour.")] = True,
    seed: int = 1,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Print a paper's published values beside this package's, with the kind of evidence."""
    show(mf.reproduce(paper, out=out, fits=fits, seed=seed, progress=not quiet), form)


@commands.command()
def validate(
    fits: Annotated[
        list[str] | None, Argument(metavar="[FIT.nc...]", help="Fits to set beside the paper's.")
    ] = None,
    studies: Annotated[
        str,
        Option(
            metavar="NAME,...",
            help="Beyond cohorts, pcr and feeding: trials, interventions, country, forecasts, all.",
        ),
    ] = "",
    by: Annotated[str, Option(metavar="study|row", help="Scores, or each observation.")] = "study",
    draws: Annotated[int, Option(help="The most draws to use of each posterior.")] = 500,
    seed: int = 0,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Where to keep the forecasts' fits.")
    ] = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Score the published draws, and any fits, on field data from outside the 47 sites."""
    table = mf.validate(
        fits or (),
        studies=word_list(studies),
        by=by,
        draws=draws,
        seed=seed,
        out=out,
        progress=not quiet,
    )
    show(table, form)


@commands.command()
def predict(
    fit: Annotated[
        str, Argument(metavar="FIT.nc", help="A saved fit, a model, or draws with --naming.")
    ],
    eir: Annotated[
        str | None,
        Option(metavar="X,...", help="Bites on an adult in a year.  [default: 1,10,100]"),
    ] = None,
    treated: shared.Treated = None,
    ages: Annotated[str | None, Option(metavar="YEARS,...", help="The edges of the bands.")] = None,
    gravidities: Annotated[
        str | None, Option(metavar="G,...", help="For the pregnancy models, as in 1,2-3,4+.")
    ] = None,
    lambda_0: Annotated[
        str | None, Option(metavar="X,...", help="For aguas2008: an adult's infections a year.")
    ] = None,
    site: Annotated[
        list[str] | None, Option(metavar="NAME|all", help="A site of the fit; may be repeated.")
    ] = None,
    new_sites: Annotated[
        str | None, Option(metavar="FILE", help="A sites table of places with no data.")
    ] = None,
    by: Annotated[
        str, Option(metavar="site|COLUMN|all", help="Give means and totals over groups of sites.")
    ] = "site",
    values: shared.Values = None,
    option: shared.ModelOptions = None,
    naming: Annotated[
        str | None, Option(metavar=_PACKAGES, help="Read draws that use this package's names.")
    ] = None,
    draws: int = 1000,
    seed: int = 0,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Predict for any ages, EIRs and treatment, with credible intervals."""
    imported = None if naming is None else mf.import_draws(fit, naming)
    if imported is not None:
        remark(imported.attrs["notes"])
    table = mf.predict(
        fit if imported is None else imported,
        eir=optional_numbers("eir", eir),
        treated=optional_numbers("treated", treated),
        ages=optional_numbers("ages", ages),
        gravidities=None if gravidities is None else word_list(gravidities),
        lambda_0=optional_numbers("lambda-0", lambda_0),
        site=site or None,
        new_sites=new_sites,
        by=by,
        values=shared.assignments(values),
        options=shared.assignments(option),
        draws=draws,
        seed=seed,
    )
    show(cast("pd.DataFrame", table), form)


@commands.command()
def export(
    fit: shared.FitArgument,
    to: Annotated[str, Option(metavar=_PACKAGES)] = "malariasimulation",
    draws: Annotated[int, Option(help="The most draws to export.")] = 1000,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write them here.")] = None,
    form: shared.FormatOption = Format.CSV,
) -> None:
    """Print joint posterior draws under an R package's names and units."""
    target = None if out is None else check_text_target(out)
    table = mf.export(fit, to, draws=draws)
    if target is None:
        show(table, form)
    else:
        write_text(target, as_text(table, form))
        remark([*table.attrs["notes"], f"Wrote {target}."])


@commands.command()
def import_draws(
    file: Annotated[str, Argument(help="A table with draw, parameter and value.")],
    naming: Annotated[str, Option(metavar=_PACKAGES, help="Whose names it uses.")],
    form: shared.FormatOption = Format.CSV,
) -> None:
    """Print an R package's draws under malariafit's names and units."""
    show(mf.import_draws(file, naming).reset_index(), form)
