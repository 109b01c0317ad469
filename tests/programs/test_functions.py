"""Programs against PyTensor's own values and gradients."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.gradient import disconnected_grad
from scipy import special

from malariafit.ops.elementary import power
from malariafit.ops.recurrence import accumulate
from malariafit.programs.functions import Compiled
from malariafit.programs.interpreter import interpret
from malariafit.programs.loops import iterate

SHAPE = (3, 19)  # two whole lanes, and a remainder
PICKED = np.arange(19)[::-1] // 2
STEPS = {
    "add": lambda x, y: x + y,
    "subtract": lambda x, y: x - y,
    "product": lambda x, y: x * y,
    "product in a sum": lambda x, y: x * y + x,
    "quotient taken away": lambda x, y: y - x / (2 + y * y),
    "constant": lambda x, y: 1 * x * np.arange(19.0) / 19 + 0,
    "exp and log": lambda x, y: pt.log(1 + pt.exp(pt.tanh(x))) * y,
    "powers": lambda x, y: (1 + x**2) ** pt.sigmoid(y) + pt.sqrt(1 + pt.square(y)),
    "log_gamma": lambda x, y: pt.gammaln(pt.softplus(x) + 0.1) + pt.log1p(abs(pt.expm1(y / 9))),
    "limits": lambda x, y: pt.clip(x, -0.3, 0.4) * pt.maximum(y, 0.1) + pt.minimum(x, 0.2),
    "choice": lambda x, y: pt.where(((x > 0.1) & (y <= 0.5)) | ~(x >= -1), x, 2 * y),
    "fixed choice": lambda x, y: pt.where(PICKED % 2 == 0, x, y),
    "rows' sums": lambda x, y: x + (x * y).sum(axis=1, keepdims=True) / 19,
    "columns' means": lambda x, y: y * x.mean(axis=0),
    "largest": lambda x, y: y + (x + np.arange(19) * 1e-3).max(axis=1)[:, None],
    "running": lambda x, y: pt.cumprod(pt.tanh(x), axis=0) + pt.cumsum(y, axis=1) / 19,
    "indexing": lambda x, y: x[:, PICKED] * y[::-1] + x[1, 4],
    "adding at": lambda x, y: x[:, PICKED].inc(y),
    "setting": lambda x, y: x[1:, :8].set(y[:2, 3:11]),
    "joining": lambda x, y: pt.concatenate([x[:, :7], np.ones((3, 2)), y[:, 9:]], axis=1),
    "transposing": lambda x, y: x.T.reshape(SHAPE) * pt.broadcast_to(y[0], SHAPE),
    "held": lambda x, y: x * disconnected_grad(y),
    "kernel": lambda x, y: x[:, :16].set(accumulate(y[:, 3:], x[:, 0] ** 2, np.full(3, 0.3))),
}


def agree(steps):
    matrix, number = pt.tensor(shape=SHAPE), pt.dscalar()
    made = [matrix, matrix[::-1] * number]
    for name, first, second in steps:
        made.append(STEPS[name](made[-1 - first % len(made)], made[second % len(made)]))
    total = (made[-1] * np.cos(np.arange(19))).sum() + number
    gradient = pt.concatenate([each.ravel() for each in pt.grad(total, [matrix, number])])
    values = np.random.default_rng(0).normal(0, 0.6, SHAPE), 0.7
    function = Compiled([matrix, number], [total, made[-1]], differentiated=2)
    assert function.is_native
    function(np.ones(SHAPE), 2.0)  # what this leaves in memory must not matter
    expected = interpret([matrix, number], [total, made[-1], gradient])(*values)
    for found, right in zip(function(*values), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", STEPS)
def test_each_operation_has_pytensors_value_and_gradient(name):
    agree([(name, 0, 0)])


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([*STEPS]), *[st.integers(0, 3)] * 2), max_size=5))
def test_so_has_any_graph_of_them(steps):
    agree([*steps, ("product in a sum", 0, 2)])


def elementary(function, values):
    x = pt.tensor(shape=np.shape(values))
    return Compiled([x], [function(x).sum(), function(x)], differentiated=1)(values)[1:]


def test_exp_and_log_are_numpys_to_the_last_places():
    x = np.linspace(-700, 700, 100_001)
    np.testing.assert_allclose(elementary(pt.exp, x)[0], np.exp(x), rtol=1e-15)
    x = np.concatenate([np.geomspace(1e-300, 1e300, 50_001), 1 + np.linspace(-1e-6, 1e-6, 101)])
    np.testing.assert_allclose(elementary(pt.log, x)[0], np.log(x), rtol=1e-15)


def test_the_gamma_functions_are_scipys():
    x = np.geomspace(1e-20, 1e20, 50_001)
    log_gamma, digamma = elementary(pt.gammaln, x)
    np.testing.assert_allclose(log_gamma, special.gammaln(x), rtol=2e-15, atol=2e-14)
    np.testing.assert_allclose(digamma, special.digamma(x), rtol=2e-15, atol=5e-15)


def test_special_values_are_kept():
    x = np.array([np.nan, np.inf, -np.inf, 0.0, -1000.0])
    np.testing.assert_array_equal(elementary(pt.exp, x)[0], [np.nan, np.inf, 0, 1, 0])
    np.testing.assert_array_equal(
        elementary(pt.log, x)[0], [np.nan, np.inf, np.nan, -np.inf, np.nan]
    )
    for function in (pt.gammaln, lambda x: pt.maximum(1, x), lambda x: pt.clip(x, 0, 1)):
        assert np.isnan(elementary(function, x)[0][0])


def test_a_power_of_zero_has_a_finite_gradient():
    assert np.isfinite(elementary(lambda x: power(x[0], x[1]), [0.0, 0.4])[1]).all()


def test_the_log_of_a_share_is_exact_however_near_it_is_to_an_end():
    logs, gradient = elementary(lambda x: pt.log(pt.sigmoid(x)) + pt.log1p(-pt.sigmoid(x)), [900.0])
    assert (logs, gradient) == (-900, -1)


def test_an_op_that_the_machine_lacks_is_left_to_pytensor():
    x = pt.tensor(shape=(2,))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        function = Compiled([x], [pt.sin(x).sum()], differentiated=1)
    value, gradient = pickle.loads(pickle.dumps(function))([0.5, 2])
    assert not function.is_native
    np.testing.assert_allclose([value, *gradient], [np.sin([0.5, 2]).sum(), *np.cos([0.5, 2])])


def test_a_pickled_program_serves_many_inputs_in_threads():
    gain = pt.tensor(shape=(2, 8))
    function = Compiled([gain], [accumulate(gain, np.ones(2), np.zeros(2))[1]])
    function(np.ones((2, 8)))
    gains = np.random.default_rng(0).random((1100, 2, 8))
    (found,) = pickle.loads(pickle.dumps(function)).each(len(gains), gains)
    np.testing.assert_allclose(found, gains[:, 0] / 4 + gains[:, 1] / 2)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_kernel_that_refuses_its_arrays_stops_the_program():
    gain = pt.tensor(shape=(2, 5))
    with pytest.raises(RuntimeError, match="kernel failed"):
        Compiled([gain], [accumulate(gain, np.ones(2), np.zeros(2))])(np.ones((2, 5)))


@pytest.mark.parametrize(("most_steps", "expected"), [(1, [1.5, 5]), (50, [2**0.5, 3])])
def test_a_step_is_repeated_until_it_settles_or_reaches_its_cap(most_steps, expected):
    def halfway_to_the_root(root, square):
        better = (root + square / root) / 2
        return [better, pt.all(abs(better - root) < 1e-12)]

    square = pt.tensor(shape=(2,))
    roots = iterate(halfway_to_the_root, [np.ones(2)], [square], most_steps)
    for function in (Compiled([square], roots), interpret([square], roots)):
        np.testing.assert_allclose(function([2.0, 9.0])[0], expected)
