"""Time the pregnancy simulator, and the six-site RDT model's gradient against it, in CPU time."""

import os
import statistics
import time
import timeit
from functools import partial

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before any library starts threads

import numpy as np

import malariafit as mf
from malariafit.modelling.model import paper_of

LIFETIMES = 1_000_000
TARGET_RATE, TARGET_RATIO = 200_000, 1000


def simulation_seconds(eirs: list[float], strategy: str) -> float:
    mf.pregnancy(eirs, strategy=strategy, women=1)  # compiles
    started = time.process_time()
    mf.pregnancy(eirs, strategy=strategy, women=LIFETIMES)
    return time.process_time() - started


def gradient_seconds(model: mf.Model, data: mf.Data) -> float:
    density = paper_of(model).problem(model, data).density(with_gradient=True)
    call = partial(density, density.dispersed_start(np.random.default_rng(0)))
    return (
        statistics.median(timeit.repeat(call, timer=time.process_time, number=20, repeat=15)) / 20
    )


def main() -> None:
    base = mf.model("walker2020")
    data, truth = mf.simulate(base, seed=1)
    eirs = truth["value"][truth["parameter"].str.startswith("eir[")].tolist()
    rates = {name: LIFETIMES / simulation_seconds([100], name) for name in ("none", "ISTp_DP")}
    for name, rate in rates.items():
        print(f"Simulator at an EIR of 100, {name}: {rate:,.0f} lifetimes a second")
    simulating, ratios = simulation_seconds(eirs, "none"), []
    print(f"A million lifetimes at each of {len(eirs)} sites: {simulating:.1f} s")
    freed = base.replace(priors={"tau_A": "Gamma(4, 0.005)", "xi": "Gamma(4, 4)"})
    for name, model in {"as published": base, "with placental parameters free": freed}.items():
        seconds = gradient_seconds(model, data)
        ratios.append(simulating / seconds)
        print(f"Gradient, {name}: {seconds * 1e6:,.0f} µs, {ratios[-1]:,.0f} times as fast")
    if min(rates.values()) < TARGET_RATE or ratios[0] < TARGET_RATIO:
        raise SystemExit(f"The targets are {TARGET_RATE:,} a second and {TARGET_RATIO:,} times.")


if __name__ == "__main__":
    main()
