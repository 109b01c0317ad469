"""The command for the model with two kinds of infection."""

from typing import Annotated

import typer
from typer import Argument, Option

import malariafit as mf
from malariafit.cli import options as shared
from malariafit.cli.options import Format, number_list, optional_numbers
from malariafit.cli.output import picture_target, save_picture, show
from malariafit.errors import InputError

commands = typer.Typer()


@commands.command()
def bistability(
    source: Annotated[
        str, Argument(metavar="[FIT.nc]", help="A fit of aguas2008, or else its published values.")
    ] = "aguas2008",
    by: Annotated[str, Option(metavar="fold|branches|sites|region|treatment|importation")] = "fold",
    values: shared.Values = None,
    lambda_0: Annotated[
        str | None,
        Option(metavar="X,...", help="Adults' infections a year, in place of the sites'."),
    ] = None,
    coverage: Annotated[
        str, Option(metavar="SHARE,...", help="Infections that a mass treatment cures.")
    ] = "0.9,0.99,0.999",
    cured_to: Annotated[str, Option(metavar="R|S", help="Whether the cured stay immune.")] = "R",
    imported: Annotated[
        str, Option(metavar="SHARE,...", help="People who arrive infected, out of everyone.")
    ] = "0.01,0.03,0.1",
    imported_as: Annotated[
        str, Option(metavar="I2|I1", help="Whether they are asymptomatic or clinical.")
    ] = "I2",
    years: Annotated[float, Option(help="How long to follow a treatment or importation.")] = 10,
    plot: shared.Plot = None,
    quiet: shared.Quiet = False,
    form: shared.FormatOption = Format.TABLE,
) -> None:
    """Print the fold of the two-infection model, and which sites are bistable."""
    target = picture_target(plot)
    if target and by == "fold":
        raise InputError("The fold is one point. To see it, add --by branches.")
    table = mf.bistability(
        source,
        by=by,
        values=shared.assignments(values),
        lambda_0=optional_numbers("lambda-0", lambda_0),
        coverage=number_list("coverage", coverage),
        cured_to=cured_to,
        imported=number_list("imported", imported),
        imported_as=imported_as,
        years=years,
        progress=not quiet,
    )
    names = map(str, table.columns)
    for_people = [name for name in names if "r0" in name or not name.endswith(("_low", "_high"))]
    show(table, form, for_people)
    if target:
        save_picture(mf.plots.bistability(table), target)
