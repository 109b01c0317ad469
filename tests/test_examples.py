"""The examples in the public docstrings run, and print what they say.

Each starts with ``mf``, ``np`` and ``pd`` imported, in a folder of its own that holds ``fit.nc``:
a very short fit of ``b_0``, ``d_U`` and ``I_C0`` to three simulated sites.
"""

import doctest
import inspect
import shutil

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE

import malariafit as mf

PUBLIC = {name: getattr(mf, name) for name in mf.__all__ if name != "plots"}
PUBLIC |= {f"plots.{name}": getattr(mf.plots, name) for name in mf.plots.__all__}


def run_examples(name, docstring):
    """Return doctest's account of the examples that fail: nothing, if all pass."""
    names = {"mf": mf, "np": np, "pd": pd, name: PUBLIC.get(name)}
    examples = doctest.DocTestParser().get_doctest(docstring, names, name, None, 0)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    failures = []
    runner.run(examples, out=failures.append)
    return "".join(failures)


@pytest.mark.filterwarnings("ignore::malariafit.FitWarning")
@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    shutil.copy(REFERENCE / "format1.nc", tmp_path / "fit.nc")
    monkeypatch.chdir(tmp_path)
    # With nothing to download from, an example that needs field data fails on every machine.
    (tmp_path / ".nothing").mkdir()
    monkeypatch.setenv("MALARIAFIT_MIRROR", str(tmp_path / ".nothing"))
    failures = run_examples(name, inspect.getdoc(PUBLIC[name]))
    assert not failures, failures


def test_an_example_that_prints_something_else_is_caught():
    assert "Expected:" in run_examples("wrong", ">>> 1 + 1\n3")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_says_what_it_returns_and_has_an_example(name):
    docstring = inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(PUBLIC[name]):
        assert "\nReturns\n-------\n" in docstring
    examples = doctest.DocTestParser().get_examples(docstring.partition("\nExamples\n--------")[2])
    assert any(not example.options.get(doctest.SKIP) for example in examples)
