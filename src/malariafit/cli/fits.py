"""Commands that lead to a fit."""

import shlex
import warnings
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import malariafit as mf
from malariafit.cli import options as shared
from malariafit.cli.options import Format
from malariafit.cli.output import INTERRUPTED, remark, show
from malariafit.cli.results import SUMMARY_COLUMNS
from malariafit.errors import unwarned
from malariafit.files import expanded

if TYPE_CHECKING:
    from malariafit.inference.fit_file import Fit

commands = typer.Typer()
_Priors = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=V", help="Fix (d_U=110) or free ('rho=Beta(17, 3)')."),
]
_Sampler = Annotated[
    str | None,
    Option(metavar="nuts|hmc|metropolis", help="[default: nuts, or hmc through time]"),
]


@commands.command()
def fit(
    model: shared.ModelArgument,
    data: shared.Data,
    out: Annotated[str, Option(metavar="FIT.nc", help="Where to save the fit.")],
    more_data: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    sampler: _Sampler = None,
    chains: int = 4,
    draws: Annotated[
        int | None,
        Option(help="Draws kept from each chain.  [default: until converged]"),
    ] = None,
    tune: Annotated[
        int | None, Option(help="Warm-up (burn-in) draws.  [default: 150 to 1000]")
    ] = None,
    seed: shared.Seed = None,
    option: shared.ModelOptions = None,
    eir_model: shared.EirModel = None,
    priors: _Priors = None,
    biology: shared.Biology = None,
    prior_from: Annotated[
        str | None,
        Option(metavar="FIT.nc|published", help="Take that posterior as the prior."),
    ] = None,
    name: Annotated[str | None, Option(help="What to call the model in comparisons.")] = None,
    target_accept: Annotated[
        float | None, Option(help="[default: 0.8 or more, or 0.23 for metropolis]")
    ] = None,
    proposal: Annotated[
        str | None,
        Option(metavar="block|single", help="Metropolis: all at once, or one at a time."),
    ] = None,
    thin: Annotated[
        int | None, Option(help="Metropolis: proposals a parameter a draw.  [default: 2]")
    ] = None,
    fractional: shared.Fractional = "error",
    ignore: shared.Ignore = None,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Sample a model's posterior, save it, and print its summary."""
    if eir_model is not None:
        option = [*(option or []), f"eir_model={eir_model}"]
    chosen = shared.chosen_model(model, option, priors, name, biology, prior_from)
    tables = mf.read(*data, *(more_data or []), fractional=fractional, ignore=ignore or ())
    with unwarned():  # the summary gives them
        result = mf.fit(
            chosen,
            tables,
            out=out,
            sampler=sampler,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=seed,
            target_accept=target_accept,
            proposal=proposal,
            thin=thin,
            scheduler=scheduler,
            progress=not quiet,
        )
    _conclude(result, form)


@commands.command()
def estimate(
    model: shared.ModelArgument,
    data: shared.Data,
    option: shared.ModelOptions = None,
    priors: _Priors = None,
    starts: Annotated[int, Option(help="Searches from dispersed starting points.")] = 10,
    seed: int = 0,
    ignore: shared.Ignore = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Print maximum-likelihood or least-squares estimates, with 95% intervals."""
    chosen = shared.chosen_model(model, option, priors)
    tables = mf.read(*data, ignore=ignore or ())
    show(mf.estimate(chosen, tables, starts=starts, seed=seed, progress=not quiet), form)


@commands.command()
def resume(
    fit: shared.FitArgument,
    more_draws: Annotated[int, Option(help="Draws to add to each chain.")] = 0,
    out: Annotated[str | None, Option(help="Save the result here, not over the fit.")] = None,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Finish a fit that was stopped or killed, or add draws to it."""
    with unwarned():
        result = mf.resume(
            fit, more_draws=more_draws, out=out, scheduler=scheduler, progress=not quiet
        )
    _conclude(result, form)


def _conclude(result: "Fit", form: Format) -> None:
    from malariafit.inference.fit_file import problems_of

    with warnings.catch_warnings(record=True) as problems:
        table = mf.summary(result)
    show(table, form, SUMMARY_COLUMNS)
    remark([] if problems_of(result) else ["The chains converged."])
    remark(f"Warning: {problem.message}" for problem in problems)
    if not result.complete:
        raise typer.Exit(INTERRUPTED)


@commands.command()
def fit_all(
    models: Annotated[list[str], Argument(metavar="MODEL...", help="Names or TOML files.")],
    data: shared.Data,
    out: Annotated[str, Option(metavar="DIR", help="A folder for the fits, as NAME.nc.")],
    sampler: _Sampler = None,
    chains: int = 4,
    draws: Annotated[int | None, Option(help="As for fit.")] = None,
    tune: Annotated[int | None, Option(help="As for fit.")] = None,
    seed: shared.Seed = None,
    target_accept: Annotated[float | None, Option(help="As for fit.")] = None,
    fractional: shared.Fractional = "error",
    ignore: shared.Ignore = None,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Fit several models to the same data, and say which converged."""
    import pandas as pd

    from malariafit.inference.fit_file import problems_of
    from malariafit.workflow.fit_all import file_stem
    from malariafit.workflow.results import with_notes

    tables = mf.read(*data, fractional=fractional, ignore=ignore or ())
    fits = mf.fit_all(
        models,
        tables,
        out=out,
        sampler=sampler,
        chains=chains,
        draws=draws,
        tune=tune,
        seed=seed,
        target_accept=target_accept,
        scheduler=scheduler,
        progress=not quiet,
    )
    rows = [(name, fit.complete, not problems_of(fit)) for name, fit in fits.items()]
    table = pd.DataFrame(rows, columns=["model", "complete", "converged"])
    files = [str(expanded(out) / f"{file_stem(name)}.nc") for name in fits]
    hint = f"Rank them with: malariafit compare {shlex.join(files)}"
    show(with_notes(table, hint, simulated=tables.simulated), form)
    if not table["complete"].all():
        raise typer.Exit(INTERRUPTED)
    if len(fits) < len(models):
        raise typer.Exit(2)


@commands.command()
def models(
    chosen: Annotated[
        list[str] | None, Argument(metavar="[MODEL]...", help="Names, TOML files or saved fits.")
    ] = None,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """List the models, show one's priors and options, or show how several differ."""
    show(mf.models(*(chosen or [])), form)
