import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special
from support import evaluate

from malariafit.ops import elementary
from malariafit.ops.compiling import Compiled


@pytest.fixture(scope="module")
def compiled():
    x = pt.dvector()
    log_gamma = elementary.log_gamma(x)
    outputs = [elementary.exp(x), elementary.log(x), log_gamma, pt.grad(log_gamma.sum(), x)]
    function = Compiled([x], outputs)
    return lambda values: dict(
        zip(["exp", "log", "log_gamma", "digamma"], function(values), strict=True)
    )


def test_compiled_exp_is_numpys_to_the_last_places(compiled):
    x = np.linspace(-700, 700, 100_001)
    np.testing.assert_allclose(compiled(x)["exp"], np.exp(x), rtol=1e-15)


def test_compiled_log_is_numpys_to_the_last_places(compiled):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 50_001), 1 + np.linspace(-1e-6, 1e-6, 101)])
    np.testing.assert_allclose(compiled(x)["log"], np.log(x), rtol=1e-15)


def test_compiled_gamma_functions_are_scipys(compiled):
    x = np.geomspace(1e-20, 1e20, 50_001)
    results = compiled(x)
    np.testing.assert_allclose(results["log_gamma"], special.gammaln(x), rtol=2e-15, atol=2e-14)
    np.testing.assert_allclose(results["digamma"], special.digamma(x), rtol=2e-15, atol=5e-15)


def test_compiled_functions_keep_special_values(compiled):
    results = compiled(np.array([np.nan, np.inf, -np.inf, 0.0, -1000.0, 1e20]))
    np.testing.assert_array_equal(results["exp"], [np.nan, np.inf, 0, 1, 0, np.inf])
    np.testing.assert_array_equal(results["log"][:5], [np.nan, np.inf, np.nan, -np.inf, np.nan])
    assert np.isnan(results["log_gamma"][0])


def test_power_of_zero_has_a_finite_gradient():
    base, exponent = pt.constant(0.0, dtype="float64"), pt.constant(0.4, dtype="float64")
    value = elementary.power(base, exponent)
    results = evaluate([value, *pt.grad(value, [base, exponent])])
    assert results[0] == pytest.approx(0, abs=1e-11)
    assert np.isfinite(results).all()
