"""A paper's own settings of NUTS reach every function that samples it."""

import pytest
from support import REFERENCE, quiet

import malariafit as mf
from malariafit.papers.griffin2014.paper import Griffin2014


class ReachedError(Exception):
    pass


def sampling_in(monkeypatch, stopped, place, function, *arguments, **settings):
    def stop(*given):
        raise ReachedError(given[place])

    monkeypatch.setattr(Griffin2014, "nuts_settings", {"target_accept": 0.97, "draws": 77})
    monkeypatch.setattr(stopped, stop)
    with pytest.raises(ReachedError) as caught:
        quiet(function, *arguments, progress=False, **settings)
    (sampling,) = caught.value.args
    return sampling.target_accept, sampling.draws


@pytest.mark.parametrize(
    ("function", "model"), [("fit", "griffin2014"), ("fit_all", ["griffin2014"])]
)
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (0.97, 77)),
        ({"target_accept": 0.8}, (0.8, 77)),
        ({"draws": 5}, (0.97, 5)),
        ({"sampler": "metropolis"}, (0.23, 500)),
    ],
)
def test_they_fill_in_what_is_not_given(
    monkeypatch, small_data, function, model, settings, expected
):
    stopped, call = "malariafit.workflow.fit._sample", getattr(mf, function)
    assert sampling_in(monkeypatch, stopped, 2, call, model, small_data, **settings) == expected


def test_refits_take_the_acceptance_rate_and_keep_their_own_length(monkeypatch):
    stopped, fits = (
        "malariafit.inference.comparison.cross_validation.refit",
        [REFERENCE / "format1.nc"],
    )
    assert sampling_in(monkeypatch, stopped, 4, mf.compare, fits, folds=2) == (0.97, 500)
