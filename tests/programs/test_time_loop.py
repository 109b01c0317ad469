"""The code of a step, as each kind of processor gets it, against a closed form."""

import numpy as np
import pytensor.tensor as pt
import pytest

from malariafit.programs import passes, time_loop
from malariafit.programs.functions import Compiled
from malariafit.programs.lowering import TotalOfPieces

LINKS, STEPS, SHAPE = 150, 3, (1, 8, 16)


def step(state, drivers, parameter):
    """A power series, whose terms are handed from pass to pass."""
    term = total = state["x"]
    for _ in range(LINKS):
        term = term * state["x"]
        total = total + term * drivers["rate"]
    return {"x": total / 2, "sum": TotalOfPieces()(total.sum(axis=(1, 2)))}, {
        "rate": drivers["rate"]
    }


def by_hand(x, rate=0.3):
    for _ in range(STEPS):
        x = (x + rate * x**2 * (1 - x**LINKS) / (1 - x)) / 2
    return x


@pytest.mark.parametrize("is_wide", [True, False])
def test_a_long_step_and_its_gradient_are_right_with_any_registers(monkeypatch, is_wide):
    for module in passes, time_loop:
        monkeypatch.setattr(module, "has_wide_registers", lambda: is_wide)
    loop, first = (
        time_loop.TimeLoop(step, {"x": SHAPE, "sum": (1,)}, {"rate": (1,)}),
        pt.tensor(shape=(1, *SHAPE)),
    )
    last, _ = loop(
        {"x": first, "sum": pt.zeros((1, 1))},
        {"rate": np.full((1, 1, 1), 0.3)},
        {}.get,
        np.array([STEPS], float),
        STEPS,
        for_gradient=True,
    )
    x = np.random.default_rng(0).uniform(0.1, 0.7, (1, *SHAPE))
    program = Compiled([first], [last["sum"].sum()], [x.shape], differentiated=1).program
    value, *gradient = program(x.reshape(1, -1))[0]
    assert value == pytest.approx(2 * by_hand(x).sum(), rel=1e-5)
    assert gradient == pytest.approx(2 * by_hand(x + 1e-20j).imag.ravel() / 1e-20, rel=1e-4)
