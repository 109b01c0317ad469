"""The 47 sites and PRISM in one posterior: does it choose a mechanism, and predict better?

A full fit for each mechanism would take hours, so they are ranked by Laplace's approximation to
the evidence, from two starts each. The forecasts come from full fits without PRISM's last years.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from mechanisms import VARIANTS
from shared_fits import field_fit, show

import malariafit as mf
from malariafit.inference.density import Density
from malariafit.inference.samplers.conditional import Conditional
from malariafit.inference.samplers.preconditioner import Preconditioner
from malariafit.inference.samplers.warm_up import climbed
from malariafit.modelling.joint import joined
from malariafit.modelling.model import paper_of
from malariafit.reproduction.held_out import forecasts
from malariafit.tables.past import before

TIED = [x for x in VARIANTS if x.startswith("griffin") and "no_detection" not in x]
CLIMBS, PROBE_SDS = 4, 0.1


def with_series(name: str) -> mf.Model:
    return joined([mf.model(name), mf.model("griffin2014_dynamic")])


def log_evidence(density: Density, seed: int) -> float:
    """With H the curvature at the mode of d axes: log p(mode) + (d log 2 pi - log det H) / 2."""
    position = density.dispersed_start(np.random.default_rng(seed))
    axes = Preconditioner.linear(0 * position)
    for _ in range(CLIMBS):
        z = climbed(axes.of(density), axes.from_position(position))
        position = axes.to_position(z[None])[0][0]
        if density.structure:
            axes = replace(axes, conditional=Conditional.near(density, position, axes.conditional))
        else:
            axes = Preconditioner.at_mode(density, position)
    in_z, steps = axes.of(density), PROBE_SDS * np.eye(len(position))
    z = climbed(in_z, axes.from_position(position))
    slopes = np.array([in_z(z - step)[1] - in_z(z + step)[1] for step in steps]) / (2 * PROBE_SDS)
    curvatures = np.linalg.eigvalsh((slopes + slopes.T) / 2)
    stretch = axes.conditional.matrix.toarray() if axes.conditional else axes.stretch
    return in_z(z)[0] + np.linalg.slogdet(stretch)[1] + np.log(2 * np.pi / curvatures).sum() / 2


def evidence(name: str) -> Iterator[dict[str, object]]:
    steady, joint = (
        paper_of(model).problem(model, mf.read(*data)).density(with_gradient=True)
        for model, data in [
            (mf.model(name), ["griffin2014"]),
            (with_series(name), ["griffin2014", "prism"]),
        ]
    )
    for start in 1, 2:
        alone, both = log_evidence(steady, start), log_evidence(joint, start)
        yield {"model": name, "start": start, "47 sites": alone, "PRISM, given them": both - alone}


def forecast_scores(fits: dict[str, tuple[mf.Fit, mf.Data]], cuts: dict[str, str]) -> pd.DataFrame:
    """Score some fits, each given with all its data. Differences are from the first."""
    rows, first = [], {}
    for name, (fit, whole) in fits.items():
        for kind, found in forecasts.predicted(fit, whole, cuts, draws=500, seed=1).items():
            seen, scores = found.rows["observed"], found.rows["log_score"]
            gains = scores - first.setdefault(kind, scores)
            median = np.median(found.expected, axis=0)
            low, high = np.quantile(found.replicated, [0.025, 0.975], axis=0, method="inverted_cdf")
            rows.append(
                {
                    "kind": kind,
                    "biology": name,
                    "log_score": scores.mean(),
                    "gain": gains.sum(),
                    "gain_se": gains.std() * np.sqrt(len(gains)),
                    "error": (seen - median).abs().sum() / found.rows["denominator"].sum(),
                    "coverage_95": seen.between(low, high).mean(),
                }
            )
    return pd.DataFrame(rows)


def main() -> None:
    show("Log evidence", pd.DataFrame([row for name in TIED for row in evidence(name)]))

    prism = mf.load("prism")
    cuts = forecasts.first_days_held_out(prism, forecasts.SPLITS["prism_last_year"])
    earlier, began = before(cuts, prism), time.process_time()
    whole = field_fit(
        with_series("griffin2014").replace(name="with_prism"), mf.read("griffin2014", prism)
    )
    show(f"The joint fit, in {time.process_time() - began:.0f} CPU seconds", mf.summary(whole))
    joint = field_fit(with_series("griffin2014"), mf.read("griffin2014", earlier))
    fits = {
        "published": (field_fit(mf.model("griffin2014_dynamic"), earlier), prism),
        "joint": (joint, mf.read("griffin2014", prism)),
    }
    show("PRISM's last years", forecast_scores(fits, cuts))
    studies = ["cohorts", "pcr", "feeding", "trials"]
    show("Other unseen data", mf.validate(joint, studies=studies).query("group == 'all'"))


if __name__ == "__main__":
    main()
