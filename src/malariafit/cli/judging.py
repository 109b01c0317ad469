"""Commands that say how good a fit is."""

from typing import Annotated

import typer
from typer import Argument, Option

import malariafit as mf
from malariafit.cli import options as shared
from malariafit.cli.options import Format
from malariafit.cli.output import remark, show

commands = typer.Typer()

SUMMARY_COLUMNS = (
    *("parameter", "median", "low", "high", "published", "published_low", "published_high"),
    *("ess_bulk", "r_hat", "unit"),
)
_COMPARISON_COLUMNS = (
    *("kind", "model", "unit", "deviance", "p_d", "dic", "waic", "p_waic", "elpd_loo"),
    *("elpd_diff", "elpd_diff_se", "pareto_k"),
)
_ROW_CHECK_COLUMNS = ("measure", "row", "observed", "median", "low", "high", "tail_probability")
_Unit = Annotated[
    str, Option(metavar="row|study", help="Predict a new row of a known study, or a new study.")
]
_Refit = Annotated[
    bool, Option("--refit", help="Fit again without each unit for which PSIS fails.")
]
_Folds = Annotated[int | None, Option(metavar="K", help="Use K-fold refits in place of PSIS.")]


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
    refit_draws: Annotated[int, Option(help="Draws in each chain of a refit.")] = 500,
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
    data: Annotated[str | None, Option(help="Data to check a model's priors against.")] = None,
    effects: Annotated[
        str, Option(metavar="own|new", help="Use each study's fitted effect, or a new one.")
    ] = "own",
    by: Annotated[
        str, Option(metavar="row|band|group", help="Each row, wards added up, or pooled checks.")
    ] = "row",
    draws: int = 2000,
    seed: int = 0,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Check the observed counts against the predicted ones."""
    table = mf.ppc(fit, data=data, prior=prior, effects=effects, by=by, draws=draws, seed=seed)
    show(table, form, _ROW_CHECK_COLUMNS if by != "group" else None)


@commands.command()
def report(
    fits: shared.FitsArgument,
    out: Annotated[str, Option(metavar="REPORT.html", help="Where to write the page.")],
    unit: _Unit = "row",
    refit: _Refit = False,
    folds: _Folds = None,
    quiet: shared.Quiet = False,
) -> None:
    """Write one self-contained page about a fit, or about several and their comparison."""
    mf.report(fits, out=out, unit=unit, refit=refit, folds=folds, progress=not quiet)
    remark([f"Wrote {out}."])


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
