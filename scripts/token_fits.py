"""Token fits in place of real ones, which show that code works and nothing about its numbers."""

import gc
import warnings
from unittest.mock import patch

import matplotlib

import malariafit as mf
from malariafit.analyses import pregnancy
from malariafit.backend.nutpie_adapter import NutpieChain
from malariafit.inference.samplers import nuts
from malariafit.papers.base import Paper
from malariafit.workflow import estimate

_usual_sampling = Paper.sampling


def _token_sampling(paper, sampler, seed, **given):
    return _usual_sampling(paper, sampler, seed, **given | {"chains": 1, "tune": 20, "draws": 30})


def _token_chain(*arguments, **settings):
    return NutpieChain(*arguments, **settings | {"maxdepth": 4})


def shorten_every_fit() -> None:
    gc.set_threshold(100_000)
    matplotlib.use("agg")
    for owner, name, value in [
        (Paper, "sampling", _token_sampling),
        (nuts, "NutpieChain", _token_chain),
        (estimate, "_RESAMPLES", 3),
        (pregnancy, "_WOMEN_A_DRAW", 500),
    ]:
        patch.object(owner, name, value).start()  # which fails if the name has gone
    warnings.simplefilter("ignore", mf.FitWarning)
