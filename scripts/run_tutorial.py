"""Run one tutorial with a token fit in place of each real one, and draw its figures.

This shows that its code works, and nothing about its numbers.

Usage: run_tutorial.py FILE.py
"""

import contextlib
import gc
import io
import runpy
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import matplotlib

import malariafit as mf
from malariafit.analyses import pregnancy
from malariafit.workflow import estimate


def shorten() -> None:
    for module, name, value in [
        (estimate, "_RESAMPLES", 3),
        (pregnancy, "_WOMEN_A_DRAW", 500),
    ]:
        patch.object(module, name, value).start()  # which fails if the name has gone
    mf.fit = partial(mf.fit, chains=1, tune=20, draws=30, progress=False)
    mf.estimate = partial(mf.estimate, starts=1, progress=False)
    warnings.simplefilter("ignore", mf.FitWarning)


def drawn(plot):
    def draw(*arguments, **settings):
        figure = plot(*arguments, **settings)
        figure.savefig(io.BytesIO(), dpi=30)
        return figure

    return draw


def main() -> None:
    tutorial, started = Path(sys.argv[1]).resolve(), time.monotonic()
    gc.set_threshold(100_000)
    matplotlib.use("agg")
    shorten()
    for name in mf.plots.__all__:
        setattr(mf.plots, name, drawn(getattr(mf.plots, name)))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        runpy.run_path(str(tutorial))
    print(f"{tutorial.name} ran in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
