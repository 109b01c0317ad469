"""The public interface as lines of text, one for each thing that a program can rely on.

Run it to print today's lines. A release keeps them in tests/releases.
"""

import inspect

import typer

import malariafit as mf
from malariafit.cli import app
from malariafit.datasets import DATASETS
from malariafit.modelling.model_files import bundled_models
from malariafit.papers.catalogue import PAPERS
from malariafit.tables.definitions import TABLES

_MEMBERS = {
    "Model": ("name", "description", "options", "priors", "replace", "build"),
    "Fit": ("name", "data", "complete", "posterior", "tree", "save"),
    "Simulation": ("data", "truth"),
    "Data": ("name", "simulated", "credit", "notes", "locate", "write", "keys", "items", "values"),
}
_MADE_BY_FUNCTIONS = ("Model",)  # its constructor's arguments are private


def lines():
    return [*_python(), *_commands(), *_names_in_files()]


def _python():
    for name in mf.__all__:
        thing = getattr(mf, name)
        yield f"name {name}"
        if inspect.ismodule(thing):
            for inner in thing.__all__:
                yield from _member(f"{name}.{inner}", getattr(thing, inner))
        elif inspect.isclass(thing) and issubclass(thing, BaseException):
            yield from (f"name {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        elif name not in _MADE_BY_FUNCTIONS:
            yield from _arguments(name, thing)
        for member in _MEMBERS.get(name, ()):
            if hasattr(thing, member) or member in inspect.get_annotations(thing):
                yield from _member(f"{name}.{member}", getattr(thing, member, None))


def _member(name, thing):
    yield f"member {name}"
    if inspect.isfunction(thing):
        yield from _arguments(name, thing)


def _arguments(owner, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = f"argument {owner}({argument.name})"
        yield f"{place} {argument.kind.description}"
        if argument.kind <= argument.VAR_POSITIONAL:
            yield f"{place} at {position}"
        if argument.default is not argument.empty:
            yield f"{place} = {argument.default!r}"
        elif argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{place} required"


def _commands():
    program = typer.main.get_command(app)
    for name, command in {"malariafit": program, **program.commands}.items():
        yield f"command {name}"
        positions = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            flags = each.opts + each.secondary_opts
            for flag in [f"#{positions.index(each) + 1}"] if each in positions else flags:
                place = f"flag {name} {flag}"
                is_switch = getattr(each, "is_flag", False)
                yield f"{place} {'is a switch' if is_switch else 'takes a value'}"
                if each.multiple or each.nargs == -1:
                    yield f"{place} repeats"
                default = getattr(each.default, "value", each.default)
                yield f"{place} required" if each.required else f"{place} = {default}"


def _names_in_files():
    yield from (f"model {name}" for name in bundled_models())
    yield from (f"dataset {name}" for name in DATASETS)
    for name, table in TABLES.items():
        yield from (f"column {name}.{column.name}" for column in table.columns)
    for name, paper in PAPERS.items():
        yield from (f"parameter {name}.{each}" for each in paper.parameters)
        for option, declared in paper.options.items():
            yield f"option {name}.{option} = {declared.default}"
            words = getattr(declared, "words", None) or getattr(declared, "built_in", ())
            yield from (f"option {name}.{option} takes {word}" for word in words)


if __name__ == "__main__":
    print(*lines(), sep="\n")
