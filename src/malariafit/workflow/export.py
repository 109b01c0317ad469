"""`export` and `import_draws`: whole joint draws, to and from the R packages."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from malariafit.errors import DataError, InputError, suggest, warn
from malariafit.inference.posterior import draw_count, evenly_spaced, flatten
from malariafit.modelling.model import Model, ModelLike, as_model, paper_of
from malariafit.modelling.values import usable_fit
from malariafit.readers.formats.draws import TRACE_COLUMNS, read_draws
from malariafit.readers.sources import TableSource
from malariafit.specification.options import Slot
from malariafit.specification.parameters import Alias
from malariafit.specification.priors import Prior
from malariafit.validation import whole_number
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import with_notes


def export(fit: FitLike, to: str = "malariasimulation", *, draws: int = 1000) -> pd.DataFrame:
    """Return joint posterior draws, with the fixed values, under an R package's names and units.

    Parameters
    ----------
    to : {"malariasimulation", "malariaEquilibrium"}
    draws
        The most draws to export. They are spread evenly over the chains.

    Returns
    -------
    pandas.DataFrame
        `draw` (from 1), `parameter` and `value`, as in malariasimulation's own table of draws;
        then the `chain` and `chain_draw` (both from 0) that each came from.

    Examples
    --------
    >>> survey = pd.DataFrame([{"site": "Kisa", "age": "[2, 10)", "positive": 31, "examined": 120}])
    >>> fit = mf.fit("griffin2014", survey, chains=1, tune=20, draws=20, seed=0, progress=False)
    >>> draws = mf.export(fit, "malariaEquilibrium", draws=2)
    >>> draws.query("parameter == 'rho'")[["draw", "value"]].to_numpy().tolist()
    [[1.0, 0.85], [2.0, 0.85]]
    """
    fit = usable_fit(fit)
    model, posterior = as_model(fit), fit.posterior
    aliases = _aliases(model, to)
    _require_published_mechanisms(model, to)
    length = posterior.sizes["draw"]
    kept = evenly_spaced(draw_count(posterior), whole_number("draws", draws, 1))
    ours = flatten(posterior, draws)
    ours |= {k: np.full(len(kept), v) for k, v in model.priors.items() if not isinstance(v, Prior)}

    theirs, left_out = {}, []
    for name, alias in aliases.items():
        if name in ours and (alias.times is None or alias.times in ours):
            scaled = ours[name] * alias.factor * (ours[alias.times] if alias.times else 1)
            theirs[alias.name] = 1 / scaled if alias.reciprocal else scaled
        else:
            left_out.append(alias.name)
    trace = np.arange(1, len(kept) + 1), kept // length, kept % length
    wide = pd.DataFrame(theirs | dict(zip(TRACE_COLUMNS, trace, strict=True)))
    long = wide.melt(TRACE_COLUMNS, var_name="parameter").sort_values("draw", kind="stable")
    table = long[["draw", "parameter", "value", *TRACE_COLUMNS[1:]]].reset_index(drop=True)
    if fit.data.simulated:
        table["simulated"] = True
    notes = []
    if left_out:
        notes.append(f"Left out, as the data said nothing of them: {', '.join(left_out)}.")
    return with_notes(table, *notes, simulated=fit.data.simulated)


def import_draws(
    source: TableSource, naming: str, *, model: ModelLike = "griffin2014"
) -> pd.DataFrame:
    """Return draws that use an R package's names, under ours: one row each, ready for `predict`.

    Parameters
    ----------
    source
        A file or DataFrame with the columns `draw`, `parameter` and `value`.
    naming : {"malariasimulation", "malariaEquilibrium"}
        Whose names it uses. This cannot be guessed, as `dd` means different things in the two.
        Draws whose names are mostly the other package's are refused.

    Returns
    -------
    pandas.DataFrame
        A column for each parameter, in this package's units. The index is `draw`, with `chain`
        and `chain_draw` if the source has them.

    Examples
    --------
    >>> theirs = pd.DataFrame({"draw": [1, 2], "parameter": "rU", "value": [0.01, 0.008]})
    >>> mf.import_draws(theirs, "malariaEquilibrium")["d_U"].tolist()
    [100.0, 125.0]
    """
    chosen = as_model(model)
    aliases = _aliases(chosen, naming)
    theirs, notes, simulated = read_draws(source)
    _check_naming(chosen, naming, theirs.columns)
    ours: dict[str, pd.Series] = {}
    doubts = []
    for name, alias in sorted(aliases.items(), key=lambda item: item[1].times is not None):
        if alias.name in theirs and (alias.times is None or alias.times in ours):
            scaled = 1 / theirs.pop(alias.name) if alias.reciprocal else theirs.pop(alias.name)
            ours[name] = scaled / alias.factor / (ours[alias.times] if alias.times else 1)
            parameter = paper_of(chosen).parameters[name]
            domain = parameter.domain
            for key, value in ours[name].items():
                if value not in domain:
                    raise DataError(
                        f"Draw {np.ravel([key])[0]}: {alias.name} makes {name} {value:g}, but it "
                        f"must be {domain.description}. Correct it, or check whose names these are."
                    )
            subject = f"Read as {naming}'s {alias.name}, the median of {name}"
            doubts += parameter.unit_doubts(ours[name].median(), subject)
    if not ours:
        raise DataError(f"None of the draws' parameters can be read as {naming}'s.")
    warn(doubts)
    for alias in aliases.values():
        if alias.times and alias.name in theirs:
            del theirs[alias.name]
            notes.append(f"Ignored {alias.name}, which needs {aliases[alias.times].name} too.")
    if len(theirs.columns):
        notes.append(f"Ignored, as the model has no such parameters: {', '.join(theirs.columns)}.")
    return with_notes(
        pd.DataFrame({k: ours[k] for k in aliases if k in ours}), *notes, simulated=simulated
    )


def _check_naming(model: Model, naming: str, names: Collection[str]) -> None:
    """Refuse names that fit another package better, and warn of a few of that package's."""

    def known_to(package: str) -> set[str]:
        return {alias.name for alias in _aliases(model, package).values()}.intersection(names)

    read = known_to(naming)
    for package in _packages(model).values():
        known = known_to(package)
        foreign = ", ".join(sorted(known - read))
        if len(known) > len(read):
            lead = "Only some" if read else "None"
            raise DataError(
                f"{lead} of the draws' parameters have {naming}'s names, and these have "
                f"{package}'s: {foreign}. Give the naming as {package} (--naming)."
            )
        if foreign:
            warn([f"The draws mix two namings. Rename {package}'s, which are ignored: {foreign}."])


def _packages(model: Model) -> dict[str, str]:
    """Return the packages that have names for the model's parameters, by their lower case."""
    parameters = paper_of(model).parameters.values()
    return {name.casefold(): name for each in parameters for name in each.aliases}


def _aliases(model: Model, package: str) -> Mapping[str, Alias]:
    parameters, packages = paper_of(model).parameters.values(), _packages(model)
    if not packages:
        raise InputError(f"The R packages have no names for the parameters of {model.name}.")
    if package.casefold() not in packages:
        raise InputError(f"There is no package {package!r}. {suggest(package, packages.values())}")
    package = packages[package.casefold()]
    return {each.name: each.aliases[package] for each in parameters if package in each.aliases}


def _require_published_mechanisms(model: Model, package: str) -> None:
    for name, option in paper_of(model).options.items():
        if isinstance(option, Slot) and model.options[name] != option.default:
            raise InputError(
                f"This fit has {name} = {model.options[name]}, which {package} does not. Its draws "
                "would mean something else there. Export a fit with the paper's own mechanisms."
            )
