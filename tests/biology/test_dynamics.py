"""The solver through time, against steady and periodic solutions, ODEs, and itself refined."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import REFERENCE, evaluate

import malariafit as mf
from malariafit.biology.transmission.dynamics.campaigns import Round
from malariafit.biology.transmission.dynamics.conditions import (
    Plan,
    breeding_capacity,
    conditions,
    rainfall_by_harmonics,
)
from malariafit.biology.transmission.dynamics.drugs import Drug, chemoprevention
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.biology.transmission.dynamics.mosquitoes import Mosquitoes
from malariafit.biology.transmission.dynamics.parameters import BUILT_IN, COMMON, declared
from malariafit.biology.transmission.dynamics.solver import Dynamics
from malariafit.biology.transmission.dynamics.vector_control import Net, Spray
from malariafit.biology.transmission.quantities import STATES
from malariafit.programs import time_loop
from malariafit.programs.functions import Compiled
from malariafit.specification.options import Symbols
from malariafit.specification.settings import mechanisms_of, point_values

OUTCOMES = ("microscopy", "clinical_incidence", "severe_incidence")
BANDS = np.array([0.0, 5, 15]), np.array([5.0, 15, 100])
NET = Net(0.41, 0.56, 0.24, 1.83, 5.0)
SPRAY = Spray(2.025, -0.009, -2.222, 0.008, -1.232, -0.009, 0.699)
SP_AQ, AL = (Drug(*BUILT_IN["drug"][name]) for name in ("SP_AQ", "AL"))
RAIN = np.array([0.285, -0.318, -0.002, 0.116, -0.331, 0.293, -0.062])
GAMBIAE = {"gambiae": 1.0}
NO_PLAN, USUAL_GRID = Plan(), Grid()


@cache
def points():
    return point_values(mf.model("griffin2014"))


def value_of(name):
    return points()[name] if name in points() else declared(name).default


def fixed(name):
    return pt.constant(value_of(name), dtype="float64")


def run(
    log_eir,
    years,
    plan=NO_PLAN,
    *,
    treated=0.3,
    rain=None,
    periodic=False,
    grid=USUAL_GRID,
    parameter=fixed,
    species=GAMBIAE,
    outcomes=OUTCOMES,
):
    """Return the solver and its records."""
    dynamics = Dynamics(parameter, mechanisms_of(mf.model()), grid, species, outcomes)
    days = grid.substep_starts_days(years * grid.steps_a_year) + grid.step_days / SUBSTEPS / 2
    year = grid.steps_a_year * SUBSTEPS
    rainfall = pt.as_tensor(
        np.ones(len(days)) if rain is None else rainfall_by_harmonics(rain, days)
    )
    capacity = breeding_capacity(rainfall, rainfall[:year], 0.001)
    log_eir, treated = (pt.as_tensor(x).astype("float64") for x in (log_eir, treated))
    if periodic:
        usual = conditions(parameter, grid, list(species), NO_PLAN, treated, capacity[:year])
        start, _ = dynamics.periodic(log_eir, treated, usual)
    else:
        start = dynamics.steady(log_eir, treated)
    series = conditions(parameter, grid, list(species), plan, treated, capacity)
    return dynamics, dynamics.run(start, series)[1]


def by_period(years, plan=NO_PLAN, *, periods=None, **settings):
    """Return a function from an EIR to each outcome by (period, band), and then the EIR."""
    log_eir = pt.dscalar()
    dynamics, records = run(log_eir, years, plan, **settings)
    graphs = [*(dynamics.band_means(records[name], *BANDS) for name in OUTCOMES), records["eir"]]
    solve = Compiled([log_eir], graphs)
    return lambda eir: [
        each.reshape(periods or years, -1, *each.shape[1:]).mean(axis=1)
        for each in solve(np.log(eir))
    ]


def test_constant_conditions_keep_the_equilibrium_for_fifty_years():
    solve = by_period(50, species={"gambiae": 0.5, "arabiensis": 0.2, "funestus": 0.3})
    for eir in (1e-6, 0.01, 1, 20, 200, 1e5):
        *outcomes, bites = solve(eir)
        np.testing.assert_allclose(bites, eir, rtol=1e-4)
        for each in outcomes:
            np.testing.assert_allclose(each / each[0], 1, rtol=1e-4)
    for eir in (0.01, 1, 20, 100):
        expected, found = mf.equilibrium(eir, treated=0.3), solve(eir)
        np.testing.assert_allclose(found[0][-1], expected["microscopy"], atol=0.004)
        np.testing.assert_allclose(found[1][-1], expected["clinical_incidence"], rtol=0.02)
        np.testing.assert_allclose(found[2][-1], expected["severe_incidence"], rtol=0.05)


def test_a_yearly_curve_of_bites_reaches_the_periodic_solution():
    curve, years, steps = np.array([0, 0, 0, 0, 1, 3, 8, 12, 9, 3, 1, 0]), 60, 72
    middles = (np.arange(steps) + 0.5) / steps
    shape = np.interp(middles, (np.arange(12) + 0.5) / 12, curve / curve.mean(), period=1)
    treated = pt.constant(0.3, dtype="float64")
    dynamics = Dynamics(fixed, mechanisms_of(mf.model()), USUAL_GRID, GAMBIAE, OUTCOMES)
    flat = np.ones(years * steps * SUBSTEPS)
    series = conditions(fixed, USUAL_GRID, ["gambiae"], Plan(bites=[(0, 1.0)]), treated, flat)
    series["held_bites"] = pt.as_tensor(np.tile(shape, years))
    _, records = dynamics.run(dynamics.steady(np.log(20), treated), series)
    last_year = [dynamics.band_means(records[name][-steps:], *BANDS) for name in OUTCOMES[:2]]
    prevalence, incidence = (x.reshape(12, -1, 3).mean(axis=1).T for x in Compiled([], last_year)())

    expected = mf.seasonal(curve, 20, treated=0.3, by="month")
    np.testing.assert_allclose(prevalence.ravel(), expected["microscopy"], atol=0.005)
    cases = expected["clinical_incidence"].to_numpy().reshape(3, 12)
    assert (abs(incidence - cases).max(axis=1) < 0.03 * cases.max(axis=1)).all()
    np.testing.assert_allclose(incidence.mean(axis=1), cases.mean(axis=1), rtol=0.02)


def test_the_periodic_start_repeats_for_thirty_years_at_the_eir_given():
    solve = by_period(30, rain=RAIN, periodic=True)
    for eir in (0.01, 20, 500):
        *outcomes, bites = solve(eir)
        np.testing.assert_allclose(bites, eir, rtol=0.005)
        for each in outcomes:
            np.testing.assert_allclose(each / each[-1], 1, rtol=0.005)
    unsettled = by_period(30, rain=RAIN)(20)[1]
    assert abs(unsettled[1] / unsettled[-1] - 1).max() > 0.05


@pytest.mark.parametrize(
    ("plan", "rain"),
    [
        (Plan(nets=[Round(365 * year, 0.6, NET) for year in (1, 4)]), None),
        (Plan(sprays=[Round(365 * year, 0.8, SPRAY) for year in (1, 2, 3)]), None),
        (Plan(doses=[Round(575 + 30 * n, 0.8, SP_AQ, 0.25, 5) for n in range(4)]), RAIN),
    ],
    ids=["nets", "spraying", "smc"],
)
def test_the_default_grid_is_near_a_converged_one(plan, rain):
    usual = by_period(6, plan, rain=rain)
    fine = by_period(6, plan, rain=rain, grid=Grid(nodes=16, refinement=4))
    for eir in (2, 20, 100):
        found, expected = usual(eir), fine(eir)
        np.testing.assert_allclose(found[0], expected[0], atol=0.004)
        np.testing.assert_allclose(found[1], expected[1], rtol=0.02)
        np.testing.assert_allclose(found[2], expected[2], rtol=0.07)


@pytest.fixture(scope="module")
def every_state():
    """Return a function of (log EIR, treated, nets, spray, drug, breeding, bites) to the states."""
    inputs = log_eir, treated, nets, spray, drug, breeding, bites = [pt.dscalar() for _ in range(7)]
    perfect = SP_AQ._replace(efficacy=1.0)
    plan = Plan(
        nets=[Round(day, nets, NET) for day in (0, 402.3)],
        sprays=[Round(day, spray, SPRAY) for day in (33, 400)],
        treatment=[Round(200, 1 - treated, AL)],
        doses=[Round(100, drug, perfect, 0.25, 5), *(Round(d, drug, perfect) for d in (109, 2000))],
        mosquitoes=[(500, breeding)],
        bites=[(2100, bites)],
    )
    _, records = run(log_eir, 7, plan, treated=treated, rain=RAIN, outcomes=(*STATES, *OUTCOMES))
    return Compiled(inputs, [records[name] for name in (*STATES, *OUTCOMES, "eir")])


SHARE = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1))
FACTOR = st.sampled_from([0.0, 1e-3, 1.0, 1000.0])


@given(st.floats(-6, 5), SHARE, SHARE, SHARE, SHARE, FACTOR, FACTOR)
@example(5, 1, 1, 1, 1, 0, 1000)
@example(5, 0, 0, 0, 1, 0, 0)
@example(-6, 0, 1, 1, 1, 0, 0)
def test_shares_stay_in_range_in_every_class_and_step(
    every_state, log10_eir, treated, nets, spray, drug, breeding, bites
):
    results = every_state(log10_eir * np.log(10), treated, nets, spray, drug, breeding, bites)
    assert min(each.min() for each in results) > -1e-12
    assert max(each.max() for each in results[: len(STATES) + 1]) < 1 + 1e-12
    np.testing.assert_allclose(sum(results[: len(STATES)]), 1, atol=1e-9)


def test_without_mosquitoes_infection_dies_out(every_state):
    *_, prevalence, _, _, eir = every_state(np.log(20), 0, 0, 0, 0, 0, 0)
    assert prevalence[0].max() > 0.5
    assert prevalence[-1].max() < 1e-4
    assert eir[-1] == 0


@pytest.mark.parametrize("numbers_kept", [10**7, 10**5], ids=["every state", "checkpoints"])
def test_the_gradient_in_everything_agrees_with_finite_differences(monkeypatch, numbers_kept):
    monkeypatch.setattr(time_loop, "_MOST_NUMBERS_KEPT", numbers_kept)
    free, values = Symbols(), {}

    def symbols(prefix, numbers):
        values.update({f"{prefix}{n}": number for n, number in enumerate(numbers)})
        return [free(f"{prefix}{n}") for n in range(len(numbers))]

    log_eir, treated, *coverage = symbols("site", [np.log(60), 0.3, 0.6, 0.5, 0.7, 0.8, 0.4, 0.7])
    net, spray = Net(*symbols("net", NET)), Spray(*symbols("spray", SPRAY))
    drug = Drug(*symbols("drug", SP_AQ))
    plan = Plan(
        nets=[Round(day, coverage[0], net) for day in (20, 300)],
        sprays=[Round(150, coverage[1], spray)],
        treatment=[Round(100, coverage[2], drug)],
        doses=[Round(day, coverage[3], drug, 0.25, 5) for day in (210, 240)],
        mosquitoes=[(50, coverage[4])],
        bites=[(650, coverage[5])],
    )
    dynamics, records = run(
        log_eir,
        2,
        plan,
        treated=treated,
        rain=pt.stack(symbols("rain", [1.0, -0.4, 0.3])),
        periodic=True,
        parameter=free,
        species=dict(zip(["gambiae", "funestus"], symbols("species", [0.7, 0.3]), strict=True)),
    )
    total = sum(pt.log(dynamics.band_means(records[name], *BANDS)).sum() for name in OUTCOMES)
    point = np.array([values[name] if name in values else value_of(name) for name in free])
    function = Compiled(list(free.values()), [total])
    gradient = Compiled(list(free.values()), [total], differentiated=len(free))(*point)[1]
    steps = 1e-6 * np.diag(point)
    up, down = (function.each(len(point), *(point + x).T)[0] for x in (steps, -steps))
    assert len(point) > 90
    assert (gradient != 0).all()
    np.testing.assert_allclose(gradient * point, (up - down) / 2e-6, rtol=1e-4, atol=1e-4)


def test_mosquitoes_follow_their_equations_through_a_dry_season():
    p = {each.name: each.default for each in COMMON}
    grid, mu, alpha, infectivity = USUAL_GRID, 0.132, 0.92 / 3, 0.03
    mosquitoes = Mosquitoes(fixed, ["gambiae"], grid.step_days)
    first, _ = mosquitoes.steady(infectivity)
    state = {name: each.type() for name, each in first.items()}
    now = {"capacity": pt.tensor(shape=(SUBSTEPS,))} | {
        name: np.full((SUBSTEPS, 1), x)
        for name, x in {"death": mu, "feeding": alpha, "biting": alpha}.items()
    }
    following, bites = mosquitoes.step(state, np.full((SUBSTEPS, 1), infectivity), now)
    step = Compiled([*state.values(), now["capacity"]], [*(following[n] for n in state), bites])

    def rainfall(day):
        return 1 + 0.98 * np.sin(2 * np.pi * day / 365)

    numbers, found = evaluate(list(first.values())), []
    L1, L2, L3, M, M_S = (float(each[0]) for each in numbers[:5])
    for days in grid.substep_starts_days(72).reshape(72, -1) + grid.step_days / SUBSTEPS / 2:
        *numbers, mean_bites = step(*numbers, rainfall(days))
        found.append(mean_bites[0])

    # The capacity at which the early larvae's equation balances, and the others then must too.
    K = (L1 + L2) / ((21.2 * M / L1 - 1 / p["d_1L"]) / p["mu_1L"] - 1)

    def slopes(day, y):
        L1, L2, L3, M, M_S = y
        x, emerging = (L1 + L2) / (K * rainfall(day)), L3 / (2 * p["d_3L"])
        return [
            21.2 * M - L1 / p["d_1L"] - p["mu_1L"] * (1 + x) * L1,
            L1 / p["d_1L"] - L2 / p["d_2L"] - p["mu_2L"] * (1 + p["gamma_L"] * x) * L2,
            L2 / p["d_2L"] - L3 / p["d_3L"] - p["mu_3L"] * L3,
            emerging - mu * M,
            emerging - (mu + alpha * infectivity) * M_S,
        ]

    np.testing.assert_allclose(slopes(0, [L1, L2, L3, M, M_S]), 0, atol=1e-9)
    exact = {"method": "LSODA", "dense_output": True, "rtol": 1e-8, "atol": 1e-10}
    adults = solve_ivp(slopes, (0, 365), [L1, L2, L3, M, M_S], **exact).sol
    survived = alpha * infectivity * np.exp(-10 * mu)
    infectious = solve_ivp(
        lambda day, y: survived * adults(max(day - 10, 0))[4] - mu * y,
        (0, 365),
        [survived * M_S / mu],
        **exact,
    ).sol
    expected = alpha * infectious((np.arange(72) + 0.5) * grid.step_days)[0]
    np.testing.assert_allclose(found, expected, atol=0.01 * expected.max())


def test_net_use_is_that_of_the_simulator():
    plan = Plan(nets=[Round(day, 0.6, NET) for day in (365, 1460, 2555)])
    flat = np.ones(8 * 72 * SUBSTEPS)
    series = conditions(fixed, USUAL_GRID, ["gambiae"], plan, fixed("c_D"), flat)
    shares, mixing = evaluate([series["group_share"], series["mixing"]])
    expected = pd.read_csv(REFERENCE / "dynamic" / "yearly.csv").query("scenario == 'b_nets'")
    np.testing.assert_allclose(shares[:, 1].reshape(8, -1).mean(1), expected["net_use"], atol=0.005)
    # Everyone in a group came from somewhere, and nobody is lost on the way.
    np.testing.assert_allclose(np.einsum("nk,nkj->nj", shares, mixing)[1:], shares[:-1], atol=1e-3)


def test_close_rounds_protect_the_share_that_simulated_children_have():
    rng, days, step = np.random.default_rng(0), [10, 17, 24, 61], 14
    rounds = [Round(day, 0.6, SP_AQ, 0.25, 5) for day in days]
    found = 1 - evaluate(chemoprevention(rounds, USUAL_GRID, 30)["unprotected"])[step]
    edges = USUAL_GRID.edges_years
    ages = rng.uniform(edges[:-1], edges[1:], (40_000, len(found)))
    now = (step + rng.random(ages.shape)) * USUAL_GRID.step_days
    last_dose = np.full(ages.shape, -1e4)
    for day in days:
        then = ages - (now - day) / 365
        last_dose[(then >= 0.25) & (then < 5) & (rng.random(ages.shape) < 0.6 * 0.9)] = day
    expected = np.exp(-(((now - last_dose) / 38.1) ** 4.3)).mean(axis=0)
    assert expected.max() > 0.5
    np.testing.assert_allclose(found, expected, atol=0.01)
