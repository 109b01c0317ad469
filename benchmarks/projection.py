"""The speed of the model through time: beside jitted JAX, and as `project` grows.

python benchmarks/projection.py solver      # needs jax
python benchmarks/projection.py command
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from measuring import show_cost

import malariafit as mf
from malariafit.biology.transmission.dynamics.campaigns import Round
from malariafit.biology.transmission.dynamics.conditions import Plan, conditions
from malariafit.biology.transmission.dynamics.grid import AgeClasses, Grid
from malariafit.biology.transmission.dynamics.parameters import declared
from malariafit.biology.transmission.dynamics.solver import Dynamics, Start
from malariafit.biology.transmission.dynamics.vector_control import Net
from malariafit.programs.functions import Compiled
from malariafit.specification.options import Symbols
from malariafit.specification.settings import mechanisms_of, point_values

YEARS = 10
OUTCOMES = ("microscopy", "clinical_incidence", "severe_incidence")
NET = Net(d_N0=0.41, r_N0=0.56, r_NM=0.24, half_life=2.64, retention=3.0)


def milliseconds_a_year(*functions: Callable[[], object]) -> list[float]:
    """Return the least CPU time of each function, taking turns so that all meet the same load."""
    times = np.empty((12, len(functions)))
    for turn, n in np.ndindex(times.shape):
        started = time.process_time()
        functions[n]()
        times[turn, n] = time.process_time() - started
    return (1000 * times.min(axis=0) / YEARS).tolist()


def beside_jax(title: str, plan: Plan) -> None:
    import jax
    from projection_in_jax import total_of_outcomes

    model, grid, species = mf.model("griffin2014"), Grid(), {"gambiae": 1.0}
    points, mechanisms = point_values(model), mechanisms_of(model)

    def value(name: str) -> float:
        return float(points[name] if name in points else declared(name).default)

    def fixed(name: str) -> pt.TensorVariable:
        return pt.constant(value(name), dtype="float64")

    def evaluated(tensors: dict) -> dict:
        return dict(zip(tensors, Compiled([], list(tensors.values()))(), strict=True))

    treated = pt.constant(0.4, dtype="float64")
    start = Dynamics(fixed, mechanisms, grid, species, OUTCOMES).steady(np.log(20), treated)
    days = grid.substep_starts_days(YEARS * grid.steps_a_year)
    capacity = 1 + 0.8 * np.sin(2 * np.pi * days / 365)
    series = evaluated(conditions(fixed, grid, list(species), plan, treated, capacity))
    first, rest = evaluated(start.state), evaluated({"abundance": start.abundance})

    free = Symbols()
    begun = Start(
        {name: pt.as_tensor(each) for name, each in first.items()},
        pt.as_tensor(rest["abundance"]),
        pt.zeros(grid.steps_a_year),
    )
    dynamics = Dynamics(free, mechanisms, grid, species, OUTCOMES)
    _, records = dynamics.run(begun, {name: pt.as_tensor(each) for name, each in series.items()})
    total = sum(records[name].sum() for name in OUTCOMES)
    values = {name: value(name) for name in free}
    ours = Compiled(list(free.values()), [total])
    our_gradient = Compiled(list(free.values()), [total], differentiated=len(free))

    ages = AgeClasses(21.0, grid.edges_years)
    theirs = partial(
        total_of_outcomes,
        start=first,
        abundance=rest["abundance"],
        conditions=series,
        ages=ages,
        nodes=grid.exposure_classes,
        days=grid.step_days,
    )
    theirs, their_gradient = jax.jit(theirs), jax.jit(jax.value_and_grad(theirs))
    found, slopes = our_gradient(*values.values())
    expected, expected_slopes = their_gradient(values)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    np.testing.assert_allclose(slopes, [expected_slopes[n] for n in free], rtol=1e-6, atol=1e-6)

    forward, jax_forward, gradient, jax_gradient = milliseconds_a_year(
        lambda: ours(*values.values()),
        lambda: jax.block_until_ready(theirs(values)),
        lambda: our_gradient(*values.values()),
        lambda: jax.block_until_ready(their_gradient(values)),
    )
    print(
        f"{title:12}forwards {forward:.2f} ms a site-year (JAX {jax_forward:.2f}); with the "
        f"gradient in {len(free)} parameters {gradient:.2f} (JAX {jax_gradient:.2f}, "
        f"{jax_gradient / gradient:.1f} times as long)",
        flush=True,
    )


def solver() -> None:
    beside_jax("No nets", Plan())
    beside_jax("Nets", Plan(nets=[Round(365.0 * year, 0.6, NET) for year in (1, 4, 7)]))


def command(folder: Path) -> None:
    def cost(title: str, sites: int, years: int, draws: int, *more: object) -> None:
        table = {"site": [f"site {n}" for n in range(sites)], "eir": np.geomspace(20, 2, sites)}
        pd.DataFrame(table).to_csv(folder / "sites.csv", index=False)
        dates = [f"{year}-01-01" for year in range(1996, 1995 + years, 3)]
        plan = pd.DataFrame({"date": dates, "kind": "nets", "coverage": 0.6})
        plan.to_csv(folder / "plan.csv", index=False)
        show_cost(
            title,
            *("project", "--sites", folder / "sites.csv", "--interventions", folder / "plan.csv"),
            *("--start=1995-01-01", "--treated=0.4", f"--years={years}", f"--draws={draws}", *more),
        )

    cost("Starting up: 10 years of nets, 2 draws", 1, 10, 2)
    cost("100 draws", 1, 10, 100)
    cost("1,000 draws", 1, 10, 1000)
    cost("100 draws, 100 years", 1, 100, 100)
    cost("100 draws, 10 sites", 10, 10, 100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=("solver", "command"))
    if parser.parse_args().part == "solver":
        solver()
    else:
        with tempfile.TemporaryDirectory() as folder:
            command(Path(folder))


if __name__ == "__main__":
    main()
