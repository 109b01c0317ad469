"""Models to and from their stored forms: a TOML file, or a saved fit."""

import dataclasses
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from malariafit.errors import DataError, ModelError, suggest, warn
from malariafit.files import BUNDLED, PathLike
from malariafit.inference.posterior import global_names
from malariafit.inference.saved import Fit, open_fit, problems_of, record
from malariafit.papers.aguas2008 import Aguas2008
from malariafit.papers.griffin2014 import Griffin2014
from malariafit.papers.griffin2015 import Griffin2015
from malariafit.papers.model import Model, declaration, paper_of, point_values, with_changes
from malariafit.papers.walker import Walker2013, Walker2020
from malariafit.specification.priors import Prior, parse_setting
from malariafit.tables.sheets import parse_toml

type ModelLike = Model | Fit | PathLike

PAPERS = {
    paper.name: paper
    for paper in (Griffin2014(), Griffin2015(), Walker2013(), Walker2020(), Aguas2008())
}


class _ModelFile(pydantic.BaseModel, extra="forbid"):
    paper: str | None = None
    base: str | None = None
    biology: str | None = None
    name: str | None = None
    description: str | None = None
    options: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    published: dict[str, tuple[float, float, float] | float] | None = None
    typical: dict[str, float] = {}


def bundled_models() -> dict[str, Path]:
    """Return the model files that come with the package, by name."""
    return {path.stem: path for path in sorted((BUNDLED / "models").glob("*.toml"))}


def bundled_descriptions() -> dict[str, str | None]:
    """Return what each says of itself, without the seconds that it takes to check them all."""
    return {name: _read_toml(path).description for name, path in bundled_models().items()}


def read_model(source: PathLike, _children: tuple[Path, ...] = ()) -> Model:
    """Return the bundled model of this name, or the model in a TOML file."""
    path = _find(source, _children[-1].parent if _children else Path())
    if path.resolve() in [child.resolve() for child in _children]:
        raise ModelError(f"{path} is its own base. Start the chain from a bundled model.")
    contents = _read_toml(path)
    if contents.paper is None and contents.base is None:
        raise ModelError(
            f'{path} must start from one model: add a line such as base = "griffin2014".'
        )
    if contents.base is None:
        start = _blank(str(contents.paper), str(path))
    else:
        start = read_model(contents.base, (*_children, path))
    base_name = start.name
    if contents.paper is not None:
        start = dataclasses.replace(start, _paper=paper_of(_blank(contents.paper, str(path))))
    if contents.biology is not None:
        fit = fit_in(path.parent / contents.biology)
        start = with_biology(start, fit or read_model(contents.biology, (*_children, path)))
    model = with_changes(
        start, contents.options, contents.priors, name=contents.name or path.stem, source=str(path)
    )
    known = [*paper_of(model).parameters, *model.priors]
    for name in [*(contents.published or {}), *contents.typical]:
        if name.partition("[")[0] not in known:
            raise ModelError(f"{path}: there is no parameter {name!r}. {suggest(name, known)}")
    for name, (value, _, _) in _with_intervals(
        (contents.published or {}) | contents.typical
    ).items():
        warn(declaration(model, name.partition("[")[0]).unit_doubts(value, f"In {path}, {name}"))
    return dataclasses.replace(
        model,
        description=contents.description or f"A variant of {base_name}",
        _published=start._published
        if contents.published is None
        else _with_intervals(contents.published),
        _typical={**start._typical, **contents.typical},
    )


def model_to_dict(model: Model) -> dict[str, Any]:
    """Return the whole model as JSON-ready data. Defaults are spelt out, as they may change."""
    return {
        "paper": paper_of(model).name,
        "name": model.name,
        "description": model.description,
        "options": model.options,
        "priors": {k: str(v) if isinstance(v, Prior) else v for k, v in model._settings.items()},
        "published": {k: v[0] if math.isnan(v[1]) else v for k, v in model._published.items()},
        "typical": dict(model._typical),
    }


def model_from_dict(stored: Mapping[str, Any]) -> Model:
    """Undo `model_to_dict`."""
    start = dataclasses.replace(
        _blank(stored["paper"], "the saved fit"),
        description=stored["description"],
        _options=stored["options"],
        _settings={name: parse_setting(value) for name, value in stored["priors"].items()},
        _published=_with_intervals(stored["published"]),
        _typical=stored["typical"],
    )
    if unknown := stored["options"].keys() - start.options.keys():
        raise ModelError(f"The saved fit has the option {min(unknown)}. Upgrade malariafit.")
    return with_changes(start, {}, {}, name=stored["name"], source="the saved fit")


def _with_intervals(published: Mapping[str, Any]) -> dict[str, tuple[float, float, float]]:
    """A lone number is an estimate with no interval."""
    return {
        name: (value, math.nan, math.nan) if isinstance(value, int | float) else tuple(value)
        for name, value in published.items()
    }


def fit_in(source: ModelLike) -> Fit | None:
    """Return the fit, if that is what stands where a model may."""
    if isinstance(source, Fit | Model):
        return source if isinstance(source, Fit) else None
    return open_fit(source) if Path(source).suffix == ".nc" else None


def as_model(source: ModelLike) -> Model:
    if isinstance(source, Model):
        return source
    fit = fit_in(source)
    return model_from_dict(record(fit)["model"]) if fit else read_model(source)  # type: ignore[arg-type]


def warn_if_unsound(fit: Fit) -> None:
    if problems_of(fit):
        warn([f"The fit of {fit.name} has not converged. `summary` says why."])


def values_of(model: Model, fit: Fit | None) -> dict[str, float]:
    """Return a fit's posterior medians where it has them, and else the model's point values."""
    values = {name: value for name, value in point_values(model).items() if name in model.priors}
    if fit is not None:
        warn_if_unsound(fit)
        values |= {
            name: float(fit.posterior[name].median()) for name in global_names(fit.posterior)
        }
    return values


def at_point_values(source: ModelLike) -> Model:
    """Return the model. That of a fit has its posterior medians in place of the published ones."""
    fit = fit_in(source)
    model = as_model(fit or source)
    medians = _with_intervals(values_of(model, fit)) if fit else {}
    return dataclasses.replace(model, _published={**model._published, **medians})


def with_biology(model: Model, source: ModelLike) -> Model:
    """Return the model with the mechanisms, and fixed at the values, of an earlier paper's."""
    fit = fit_in(source)
    other, inherited = as_model(fit or source), paper_of(model).inherited
    options = {name: value for name, value in other.options.items() if name in inherited}
    if "biting" not in options:  # every model of the general population has it
        raise ModelError(f"{model.name} takes no biology from {other.name}. Leave that out.")
    declared = paper_of(other).parameters
    settings = {
        name: setting
        for name, setting in (other.priors | values_of(other, fit)).items()
        if name in inherited or name not in declared
    }
    origin = (
        f"a fit of {other.name}{' to simulated data' * fit.data.simulated}" if fit else other.name
    )
    return dataclasses.replace(
        model,
        name=f"{model.name} on {origin}",
        _options={**model._options, **options},
        _settings={**model._settings, **settings},
    )


def _blank(paper: str, source: str) -> Model:
    if paper not in PAPERS:
        raise ModelError(f"{source}: there is no paper {paper!r}. {suggest(paper, PAPERS)}")
    return Model(PAPERS[paper], paper)


def _find(source: PathLike, folder: Path) -> Path:
    bundled = bundled_models()
    if isinstance(source, str) and source in bundled:
        return bundled[source]
    path = folder / Path(source).expanduser()
    if path.is_file():
        return path
    if path.suffix:
        raise ModelError(f"There is no model file {path}.")
    raise ModelError(f"There is no model {str(source)!r}. {suggest(str(source), bundled)}")


def _read_toml(path: Path) -> _ModelFile:
    try:
        contents = parse_toml(path.read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
    except DataError:
        raise ModelError(
            f"{path} is not text. A model file is TOML, and a fit ends in .nc."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise ModelError(
            f"{path} is not valid TOML: {error}. Words and priors go in straight quotes, as in "
            'd_U = "Gamma(10, 11)", and numbers take a decimal point.'
        ) from None
    try:
        return _ModelFile.model_validate(contents)
    except pydantic.ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()]
        raise ModelError("\n  ".join([f"{path} is not a model file", *faults])) from None


def _describe(fault: Mapping[str, Any]) -> str:
    where = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        hint = suggest(where, _ModelFile.model_fields)
        return (
            f"{where!r} has no place at the top; it may belong under [priors] or [options]. {hint}"
        )
    return f"{where}: {fault['msg']}."
