"""Run one tutorial with a token fit in place of each real one, and draw its figures.

Usage: run_tutorial.py FILE.py
"""

import contextlib
import io
import runpy
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from token_fits import shorten_every_fit

import malariafit as mf


def drawn(plot):
    def draw(*arguments, **settings):
        figure = plot(*arguments, **settings)
        figure.savefig(io.BytesIO(), dpi=30)
        return figure

    return draw


def main() -> None:
    tutorial, started = Path(sys.argv[1]).resolve(), time.monotonic()
    shorten_every_fit()
    mf.fit = partial(mf.fit, progress=False)
    mf.estimate = partial(mf.estimate, starts=1, progress=False)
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
