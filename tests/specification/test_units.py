import numpy as np
import pytest

import malariafit as mf
from malariafit.papers.model import declaration, point_values
from malariafit.papers.model_files import bundled_models
from malariafit.specification.priors import Prior, distribution


@pytest.mark.parametrize(
    ("model", "name", "value", "remedy"),
    [
        ("griffin2014", "a_0", 2920, "in days, it should be 8."),
        ("griffin2014", "a_0", 96, "in months, it should be 8."),
        ("griffin2014", "mean_age", 1 / 7665, "a rate per day, it should be 21."),
        ("griffin2014", "d_C", 30, "in years, it should be 1.095e+04."),
        ("griffin2014", "d_A", 0.005, "a rate per day, it should be 200."),
        ("griffin2014", "d_T", 0.2, "a rate per day, it should be 5."),
        ("griffin2014", "d_M", 2, "in months, it should be 60.83."),
        ("griffin2014", "P_M", 77, "a percentage, it should be 0.77."),
        ("walker2013", "tau_A", 50, "a duration in days, it should be 0.02."),
    ],
)
def test_a_value_in_another_unit_is_converted_in_the_message(model, name, value, remedy):
    (message,) = declaration(mf.model(model), name).unit_doubts(value)
    assert f"If that is {remedy}" in message


def test_no_bundled_value_or_prior_is_doubted():
    for model in map(mf.model, bundled_models()):
        priors = {k: v for k, v in model.priors.items() if isinstance(v, Prior)}
        medians = [(name, np.max(distribution(prior).median())) for name, prior in priors.items()]
        for name, value in [*point_values(model).items(), *medians]:
            assert not declaration(model, name).unit_doubts(value), model.name
