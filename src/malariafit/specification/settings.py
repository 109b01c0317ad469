"""A model's chosen options and priors, and their checks. It is immutable, and it is plain data."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Protocol

from malariafit.errors import ModelError, suggest
from malariafit.specification.earlier import EarlierPosterior
from malariafit.specification.options import Count, Mechanism, Option, OptionValue, Slot
from malariafit.specification.parameters import REAL, Parameter
from malariafit.specification.priors import Prior, Setting, check_setting, parse_setting


class Structure(Protocol):
    """What a paper declares. `papers.base.Paper` describes each member."""

    name: str
    parameters: Mapping[str, Parameter]
    options: Mapping[str, Option]
    mechanism_inputs: tuple[str, ...]
    reserved_names: tuple[str, ...]

    def parameters_read(self, model: "Settings") -> set[str]: ...

    def optional_parameter(self, name: str) -> Parameter | None: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, repr=False)
class Settings:
    """All that a paper sees of a model."""

    _paper: Structure
    name: str
    description: str = ""
    _options: Mapping[str, OptionValue] = field(default_factory=dict)
    # This keeps the priors of switched-off mechanisms too, for when they are switched on again.
    _settings: Mapping[str, Setting] = field(default_factory=dict)
    _published: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    _typical: Mapping[str, float] = field(default_factory=dict)
    _earlier: EarlierPosterior | None = None
    _added: tuple[str, ...] = ()  # by a user, in PyMC

    @property
    def options(self) -> dict[str, OptionValue]:
        """Every option, with its value."""
        return dict(self._every_option)

    @property
    def priors(self) -> dict[str, Setting]:
        """Each parameter's prior, or the number that it is fixed at."""
        return dict(self._settings_read)

    @cached_property
    def _every_option(self) -> Mapping[str, OptionValue]:
        return {name: self._options.get(name, o.default) for name, o in self._paper.options.items()}

    @cached_property
    def _settings_read(self) -> Mapping[str, Setting]:
        order = dict.fromkeys([*self._paper.parameters, *sorted(self._settings)])
        declared = self._paper.parameters.values()
        settings: dict[str, Setting] = {
            p.name: p.default for p in declared if p.default is not None
        }
        settings |= {p.name: parse_setting(p.default_prior) for p in declared if p.default_prior}
        settings |= self._settings
        return {name: settings[name] for name in order if name in self._read and name in settings}

    @cached_property
    def _read(self) -> frozenset[str]:
        return self._needed.union(filter(self._paper.optional_parameter, self._settings))

    @cached_property
    def _needed(self) -> frozenset[str]:
        return _parameters_read(self._paper, tuple(self.options.items()))


@lru_cache
def _parameters_read(
    paper: Structure, options: tuple[tuple[str, OptionValue], ...]
) -> frozenset[str]:
    return frozenset(paper.parameters_read(Settings(paper, paper.name, _options=dict(options))))


def mechanisms_of(model: Settings) -> dict[str, Mechanism]:
    """Return the function in each of a model's slots."""
    chosen, declared = model.options, model._paper.options.items()
    return {name: o.mechanism(chosen[name]) for name, o in declared if isinstance(o, Slot)}


def published_values(model: Settings) -> dict[str, tuple[float, float, float]]:
    """Return the paper's median and any 95% interval, by parameter or by parameter[site]."""
    return {k: v for k, v in model._published.items() if k.partition("[")[0] in model._read}


def point_values(model: Settings) -> dict[str, float]:
    """Return a number for each parameter that has one: fixed, else published, else typical."""
    fixed = {name: value for name, value in model.priors.items() if not isinstance(value, Prior)}
    medians = {name: values[0] for name, values in model._published.items()}
    return {**model._typical, **medians, **fixed}


def declaration(model: Settings, name: str) -> Parameter:
    """Return what is known of a parameter, which may belong to a user's mechanism."""
    paper = model._paper
    optional = paper.optional_parameter(name)
    if optional and name not in model._needed:  # a formula may use any name for its own
        return optional
    return paper.parameters.get(name) or Parameter(name, "the user's own", REAL)


def with_changes[S: Settings](
    model: S,
    options: Mapping[str, object],
    priors: Mapping[str, object],
    *,
    name: str | None = None,
    source: str = "the model",
) -> S:
    """Return the changed model, or raise one error that lists every fault."""
    faults: list[str] = []
    chosen = _parsed_options(model, options, faults)
    changed = dataclasses.replace(model, _options={**model._options, **chosen})
    for option in chosen:
        if needed := _unmet_condition(changed, option):
            faults.append(
                f"Option {option} applies only with {needed}. Set that too, or remove it."
            )
    options_are_sound = not faults
    settings = _parsed_priors(changed, priors, faults)
    changed = dataclasses.replace(changed, _settings={**model._settings, **settings})
    if options_are_sound:
        faults += _unmatched(changed, set(priors), set(settings))
    if faults:
        count = f"{len(faults)} problems" if len(faults) > 1 else "1 problem"
        raise ModelError("\n  ".join([f"{count} in {source}", *faults]))
    changes = ", ".join(f"{key}={value}" for key, value in {**chosen, **settings}.items())
    default_name = f"{model.name} ({changes})" if changes else model.name
    return dataclasses.replace(changed, name=name or default_name)


def _parsed_options(
    model: Settings, options: Mapping[str, object], faults: list[str]
) -> dict[str, OptionValue]:
    paper, chosen = model._paper, {}
    for name, value in options.items():
        if name in paper.parameters:
            faults.append(
                f"{name} is a parameter, not an option. Give it among the priors (--set)."
            )
        elif name not in paper.options:
            faults.append(f"There is no option {name!r}. {suggest(name, paper.options)}")
        else:
            try:
                chosen[name] = (option := paper.options[name]).parse(value)
                if isinstance(option, Slot):
                    chosen[name] = option.wrapping(name, chosen[name], model.options[name])
            except ModelError as error:
                faults.append(f"Option {name}: {error}")
    return chosen


def _unmet_condition(model: Settings, name: str) -> str | None:
    option = model._paper.options[name]
    if isinstance(option, Count) and option.only_with:
        other, words = option.only_with
        return None if model.options[other] in words else f"{other}={' or '.join(words)}"
    return None


def _parsed_priors(
    model: Settings, priors: Mapping[str, object], faults: list[str]
) -> dict[str, Setting]:
    settings = {}
    for name, value in priors.items():
        try:
            settings[name] = parse_setting(value)
            check_setting(declaration(model, name), settings[name])
        except ModelError as error:
            faults.append(f"Parameter {name}: {error}")
    return settings


def _unmatched(model: Settings, given: set[str], parsed: set[str]) -> list[str]:
    """Return the faults of priors that nothing reads, and of parameters that have no prior."""
    paper, faults = model._paper, []
    have_priors = {*model.priors, *given}
    for name in sorted(parsed - model._read):
        if name in paper.options:
            faults.append(f"{name} is an option, not a parameter. Give it as one (--option).")
        elif name in paper.parameters:
            faults.append(
                f"{name} belongs to a mechanism that is switched off. Remove it, or switch that on."
            )
        else:
            faults.append(f"There is no parameter {name!r}. {suggest(name, sorted(model._read))}")
    for name in sorted(model._read):
        if name in paper.reserved_names:
            faults.append(f"A mechanism cannot read {name!r}, nor use that name for a parameter.")
        elif name not in have_priors and not declaration(model, name).dimension:
            known = [*paper.parameters, *paper.mechanism_inputs]
            hint = "" if name in known else f" If it is not a new parameter: {suggest(name, known)}"
            faults.append(f"The model needs a prior or a value for {name}.{hint}")
    return faults
