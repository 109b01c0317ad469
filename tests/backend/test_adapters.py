"""The private parts of PyMC and nutpie still do what their adapters expect."""

import time

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors

from malariafit.backend.nutpie_adapter import NutpieChain
from malariafit.backend.pymc_adapter import initial_values, log_density_terms
from malariafit.programs.interpreter import interpret


@pytest.fixture
def model():
    with pm.Model() as built:
        shared = pt.exp(pm.Gamma("size", 3, 2)) * pm.Beta("share", 2, 5)
        pm.Normal("y", shared * np.arange(3.0), observed=[0.1, 0.5, 2])
    return built


def test_initial_values_are_pymcs(model):
    expected = [np.log(3 / 2), np.log(2 / 5)]
    np.testing.assert_allclose(interpret([], initial_values(model))(), expected)


@pytest.mark.parametrize("jacobian", [True, False])
def test_log_densities_are_pymcs_with_products_left_as_written(model, jacobian):
    ours = log_density_terms(model, model.basic_RVs, jacobian=jacobian)
    theirs = model.logp(model.basic_RVs, sum=False, jacobian=jacobian)
    found, expected = (interpret(model.value_vars, each)(0.3, -1.0) for each in (ours, theirs))
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected))
    nodes = {variable.owner for variable in ancestors(ours[-1:]) if variable.owner}
    assert all(len(node.inputs) == 2 for node in nodes if node.op == pt.mul)


def normal_chain(draws):
    return NutpieChain(lambda x: (-float(x @ x) / 2, -x), np.ones(2), draws=draws, tune=50, seed=1)


def test_a_chain_gives_every_iteration_with_its_statistics():
    chain = normal_chain(30)
    while not chain.is_finished():
        time.sleep(0.01)
    positions, stats = chain.iterations()
    assert (positions.shape, chain.done) == ((80, 2), 80)
    np.testing.assert_allclose(stats["lp"], -(positions**2).sum(axis=1) / 2)


def test_a_held_chain_can_be_read_and_goes_on_unchanged():
    chain = normal_chain(10**7)
    while chain.done < 60:
        time.sleep(0.01)
    chain.hold(True)
    early, counted = chain.iterations()[0], chain.done
    chain.hold(False)
    while chain.done < counted + 100:
        time.sleep(0.01)
    chain.stop()
    np.testing.assert_array_equal(chain.iterations()[0][: len(early)], early)
