"""Commands that lead to a fit."""

import warnings
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import malariafit as mf
from malariafit.cli import options as shared
from malariafit.cli.judging import SUMMARY_COLUMNS
from malariafit.cli.options import Format
from malariafit.cli.output import INTERRUPTED, remark, show
from malariafit.errors import unwarned

if TYPE_CHECKING:
    from malariafit.inference.saved import Fit

commands = typer.Typer()
_Priors = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=V", help="Fix (d_U=110) or free ('rho=Beta(17, 3)')."),
]


@commands.command()
def fit(
    model: shared.ModelArgument,
    data: shared.Data,
    out: Annotated[str, Option(metavar="FIT.nc", help="Where to save the fit.")],
    more_data: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    sampler: Annotated[str, Option(metavar="nuts|metropolis")] = "nuts",
    chains: int = 4,
    draws: Annotated[
        int | None,
        Option(help="Draws kept from each chain.  [default: until converged]"),
    ] = None,
    tune: Annotated[
        int | None, Option(help="Warm-up (burn-in) draws.  [default: 250 to 1000]")
    ] = None,
    seed: shared.Seed = None,
    option: shared.ModelOptions = None,
    priors: _Priors = None,
    biology: shared.Biology = None,
    name: Annotated[str | None, Option(help="What to call the model in comparisons.")] = None,
    target_accept: Annotated[
        float | None, Option(help="[default: 0.8 or more for nuts, 0.23 for metropolis]")
    ] = None,
    proposal: Annotated[
        str | None,
        Option(metavar="block|single", help="Metropolis: all at once, or one at a time."),
    ] = None,
    thin: Annotated[
        int | None, Option(help="Metropolis: proposals a parameter a draw.  [default: 2]")
    ] = None,
    fractional: shared.Fractional = "error",
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Sample a model's posterior, save it, and print its summary."""
    with unwarned():  # the summary gives them
        result = mf.fit(
            shared.chosen_model(model, option, priors, name, biology),
            mf.read(*data, *(more_data or []), fractional=fractional),
            out=out,
            sampler=sampler,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=seed,
            target_accept=target_accept,
            proposal=proposal,
            thin=thin,
            progress=not quiet,
        )
    _conclude(result, form)


@commands.command()
def estimate(
    model: shared.ModelArgument,
    data: shared.Data,
    option: shared.ModelOptions = None,
    priors: _Priors = None,
    starts: Annotated[int, Option(help="Climbs from dispersed starting points.")] = 10,
    seed: int = 0,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Print maximum-likelihood or least-squares estimates, with 95% intervals."""
    chosen = shared.chosen_model(model, option, priors)
    show(mf.estimate(chosen, data, starts=starts, seed=seed, progress=not quiet), form)


@commands.command()
def resume(
    fit: shared.FitArgument,
    more_draws: Annotated[int, Option(help="Draws to add to each chain.")] = 0,
    out: Annotated[str | None, Option(help="Save the result here, not over the fit.")] = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Finish a fit that was stopped or killed, or add draws to it."""
    with unwarned():
        result = mf.resume(fit, more_draws=more_draws, out=out, progress=not quiet)
    _conclude(result, form)


def _conclude(result: "Fit", form: Format) -> None:
    with warnings.catch_warnings(record=True) as problems:
        table = mf.summary(result)
    show(table, form, SUMMARY_COLUMNS)
    remark([f"Warning: {problem.message}" for problem in problems] or ["The chains converged."])
    if not result.complete:
        raise typer.Exit(INTERRUPTED)


@commands.command()
def simulate(
    model: shared.ModelArgument,
    out: Annotated[str, Option(metavar="DIR", help="A folder for the tables and truth.csv.")],
    like: Annotated[
        str | None, Option(metavar="DATA", help="Copy these data's sites, ages and sample sizes.")
    ] = None,
    sites: Annotated[int | None, Option(help="Sites in the made-up design.")] = None,
    values: shared.Values = None,
    option: shared.ModelOptions = None,
    biology: shared.Biology = None,
    seed: shared.Seed = None,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Write simulated data, and print the true values."""
    from malariafit.papers.model_files import at_point_values

    data, truth = mf.simulate(
        shared.chosen_model(at_point_values(model), option, biology=biology),
        like=like,
        sites=sites,
        values=shared.assignments(values),
        seed=seed,
        out=out,
    )
    show(truth, form)
    remark([*data.notes, data.credit, f"Wrote {', '.join(data)} and truth to {out}."])
