import pickle

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.gradient import verify_grad
from support import evaluate

from malariafit.ops.band_sums import pool
from malariafit.ops.recurrence import accumulate
from malariafit.ops.six_states import sweep
from malariafit.programs.functions import Compiled
from malariafit.programs.interpreter import INTERPRETED, interpret

STEPS, LAYERS, COLUMNS = 6, 2, 16
RNG = np.random.default_rng(0)
MEMORY = RNG.uniform(0, 0.4, STEPS)
INFECTION = RNG.uniform(0.1, 3, (STEPS, COLUMNS))
SWEEP_INPUTS = [
    INFECTION,
    INFECTION * RNG.uniform(size=INFECTION.shape),
    RNG.uniform(0.1, 2, (STEPS, COLUMNS)),
    RNG.uniform(0.1, 4, (STEPS, 4)),
    RNG.uniform(size=(LAYERS, COLUMNS)),
]
POOL_INPUTS = [RNG.normal(size=s) for s in [(STEPS, LAYERS, COLUMNS), (2, LAYERS), (2, 8)]]
STEP_WEIGHTS = np.array([[0, 1, 0, -2, 0, 0], [3, 1, 1, 1, 1, 2], [0, 0, 0, 0, 0, 0.0]])
BAND, GROUP, FIRST = np.array([1, 0, 1, 2]), np.array([0, 1, 1, 0]), np.array([8, 0])


def pooled(*inputs):
    return pool(*inputs, STEP_WEIGHTS, band=BAND, group=GROUP, first_column=FIRST)


CASES = {
    "accumulate": (lambda *x: accumulate(*x, MEMORY), [INFECTION, RNG.uniform(size=STEPS)]),
    "sweep": (lambda *x: pt.stack(list(sweep(*x, MEMORY))), SWEEP_INPUTS),
    "sweep with states unread": (lambda *x: sweep(*x, MEMORY).U, SWEEP_INPUTS),
    "pool": (pooled, POOL_INPUTS),
}


def test_accumulate_solves_its_linear_system():
    loss = np.linspace(0, 2, STEPS)
    system = np.diag(1 + loss) - np.diag(1 + MEMORY[1:], -1) + np.diag(MEMORY[2:], -2)
    expected = np.linalg.solve(system, INFECTION)
    np.testing.assert_allclose(evaluate(accumulate(INFECTION, loss, MEMORY)), expected, rtol=1e-12)


@pytest.mark.parametrize(("layer", "column"), [(0, 0), (1, 11)])
def test_sweep_takes_implicit_steps_of_the_six_state_chain(layer, column):
    infection, clinical, leave_A, leave_TDPU, treated = SWEEP_INPUTS
    S, T, D, P, A, U = range(6)
    history = [np.eye(6)[S]] * 2
    for i in range(STEPS):
        ill, moves = clinical[i, column], np.zeros((6, 6))
        moves[[S, A, U], T] = ill * treated[layer, column]
        moves[[S, A, U], D] = ill * (1 - treated[layer, column])
        moves[[S, U], A] = infection[i, column] - ill
        moves[[T, D, P, U, A], [P, A, S, S, U]] = *leave_TDPU[i], leave_A[i, column]
        generator = moves - np.diag(moves.sum(axis=1))
        past = (1 + MEMORY[i]) * history[-1] - MEMORY[i] * history[-2]
        history.append(np.linalg.solve((np.eye(6) - generator).T, past))
    shares = np.transpose(history[2:])
    expected = [*shares[[T, D, P, A, U]], shares[[S, A, U]].sum(axis=0)]
    found = np.array(evaluate(list(sweep(*SWEEP_INPUTS, MEMORY))))[:, :, layer, column]
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_pool_is_the_weighted_sum():
    values, layer_weights, column_weights = POOL_INPUTS
    expected = [
        np.einsum(
            "ijk,i,j,k",
            values[..., FIRST[group] : FIRST[group] + 8],
            STEP_WEIGHTS[band],
            layer_weights[group],
            column_weights[group],
        )
        for band, group in zip(BAND, GROUP, strict=True)
    ]
    np.testing.assert_allclose(evaluate(pooled(*POOL_INPUTS)), expected, rtol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_adjoint_agrees_with_finite_differences(name):
    function, inputs = CASES[name]
    verify_grad(function, inputs, n_tests=1, rng=np.random.default_rng(1), mode=INTERPRETED)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["accumulate", "sweep", "pool"])
def test_op_compiles_after_pickling_and_takes_any_memory_layout(name):
    function, values = CASES[name]
    inputs = [pt.tensor(shape=value.shape) for value in values]
    total = pt.square(function(*inputs)).sum()
    inputs, outputs = pickle.loads(pickle.dumps((inputs, [total, *pt.grad(total, inputs)])))
    compiled = Compiled(inputs, outputs)(*map(np.asfortranarray, values))
    for found, expected in zip(compiled, interpret(inputs, outputs)(*values), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13)


def test_rows_that_do_not_fill_whole_lanes_are_refused():
    with pytest.raises(ValueError, match="whole lanes"):
        evaluate(accumulate(INFECTION[:, :5], MEMORY, MEMORY))
