"""Token fits in place of real ones, which show that code works and nothing about its numbers."""

import gc
import warnings
from unittest.mock import patch

import matplotlib

import malariafit as mf
from malariafit.analyses import pregnancy
from malariafit.analyses.calibration import through_time
from malariafit.backend.nutpie_adapter import NutpieChain
from malariafit.inference.samplers import carried, hmc, nuts
from malariafit.papers.base import Paper
from malariafit.papers.griffin2014_dynamic.tables import of_sites
from malariafit.workflow import estimate

_usual_sampling, _usual_calibrated = Paper.sampling, through_time.calibrated


def _token_sampling(paper, sampler, seed, **given):
    return _usual_sampling(paper, sampler, seed, **given | {"chains": 1, "tune": 20, "draws": 30})


def _token_chain(*arguments, **settings):
    return NutpieChain(*arguments, **settings | {"maxdepth": 4})


def _token_calibrated(data, *others):
    return _usual_calibrated(of_sites(data, data["sites"]["site"][:2].tolist()), *others)


def _token_given(*arguments):
    return carried.sample_given(*arguments)._replace(has_mixed=True)


def shorten_every_fit() -> None:
    gc.set_threshold(100_000)
    matplotlib.use("agg")
    for owner, name, value in [
        (Paper, "sampling", _token_sampling),
        (nuts, "NutpieChain", _token_chain),
        (hmc, "_MOST_STEPS", 2),
        (through_time, "calibrated", _token_calibrated),
        (through_time, "USUAL_DRAWS", 20),
        (carried, "_MOVES_A_DRAW", (1,)),
        (carried, "_MOST_STEPS", 1),
        (through_time, "sample_given", _token_given),
        (estimate, "_RESAMPLES", 3),
        (pregnancy, "_WOMEN_A_DRAW", 500),
    ]:
        patch.object(owner, name, value).start()  # which fails if the name has gone
    warnings.simplefilter("ignore", mf.FitWarning)
