"""`calibrate` through time: each district's history, under each draw of the biology."""

import hashlib
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit
from threadpoolctl import threadpool_limits

from malariafit.analyses.calibration import districts
from malariafit.arrays import Floats
from malariafit.errors import InputError, ModelError, warn
from malariafit.inference import fit_file
from malariafit.inference.arviz_groups import Scorer
from malariafit.inference.destination import Destination
from malariafit.inference.fit_file import Fit
from malariafit.inference.kept_parts import KeptParts
from malariafit.inference.posterior import by_chain
from malariafit.inference.samplers.carried import Held, sample_given
from malariafit.inference.samplers.chains import Chain, Sampling
from malariafit.modelling.draws import Ensemble, Values, with_draws
from malariafit.modelling.model import Model, as_model, paper_of, with_biology
from malariafit.modelling.model_files import model_to_dict
from malariafit.papers.griffin2014_dynamic.history import History
from malariafit.papers.griffin2014_dynamic.paper import biology_note
from malariafit.parallel import GRAPH_LOCK, workers_at
from malariafit.progress import Progress
from malariafit.specification.priors import Prior
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some

USUAL_DRAWS, _FEWEST_DRAWS = 200, 20
_NEAR_AN_END = 1e-7
_NOT_MIXED = (
    "its sampler did not mix, so its numbers and any total would be wrong. Check its data, its "
    "history and any very narrow limits, or leave it out."
)
_CARRIED = (
    "Each site is matched to its data under each of these draws, and the data do not update them."
)


def calibrated(
    data: Data,
    ensemble: Ensemble,
    values: Values,
    options: Mapping[str, str | int],
    out: Path,
    scheduler: str | None,
    progress: Progress,
) -> Fit:
    """Return the saved fit. Sites that are finished are kept beside it until all are."""
    if ensemble.count < _FEWEST_DRAWS:
        raise InputError(f"Through time, calibrate needs {_FEWEST_DRAWS} draws or more.")
    model, biology = _carrying(ensemble, values, options)
    paper = paper_of(model)
    data = districts.with_levels(paper.completed(paper.for_new_fit(model, data)))
    with progress.task("Checking the plan"):
        history = History(model, data)
        for site in history.sites:
            history.plans.rows(site)
    own = [name for name, each in model.priors.items() if isinstance(each, Prior)]
    parts = paper.separate_parts(model, data, {*own} - biology.keys())

    recipe = [fit_file.code_digest(), model_to_dict(model), ensemble.seed, ensemble.count]
    recipe.append(_digest({"biology": pd.DataFrame(biology)}))
    kept = KeptParts(out.with_name(f"{out.name}.unfinished"), repr(recipe))
    progress.say(f"Until this ends, finished sites are kept in {kept.folder}.")
    keys = list(map(_digest, parts))
    found = {key: arrays for key in keys if (arrays := kept.find(key))}
    left = [(key, part) for key, part in zip(keys, parts, strict=True) if key not in found]
    tasks = (partial(_sampled, model, part, biology, ensemble.seed) for _, part in left)
    faults = []
    with (
        workers_at(scheduler, progress) as workers,
        threadpool_limits(1),
        progress.task("Calibrating", len(parts)) as update,
    ):
        for (key, part), result in zip(left, workers.map(tasks), strict=True):
            if isinstance(result, str):
                faults.append(f"{part.name}: {result}")
            else:
                kept.keep(key, *(found.setdefault(key, result)))
            update(len(found) + len(faults))
    if faults:
        raise ModelError(f"The other sites are finished and kept, but not {name_some(faults)}")

    with progress.task("Scoring the draws"):
        fit = _as_fit(model, data, ensemble, biology, list(found.values()))
    Destination(out, progress).save(fit)
    shutil.rmtree(kept.folder, ignore_errors=True)
    warn(fit_file.doubts_of(fit))
    return fit


def _carrying(
    ensemble: Ensemble, values: Values, options: Mapping[str, str | int]
) -> tuple[Model, dict[str, Floats]]:
    """Return the model through time with the ensemble's biology, and the draws that vary."""
    model = with_biology(as_model("griffin2014_dynamic"), ensemble.model)  # type: ignore[arg-type]
    names = [name for name in paper_of(model).inherited if name in model.priors]
    ensemble = ensemble.changed({name: values[name] for name in values if name in names})
    draws = {name: ensemble[name] for name in names if name in ensemble.model.priors}
    others = {name: each for name, each in values.items() if name not in names}
    changes: dict[str, Any] = {"name": "calibration", "priors": others, **options}
    model = with_draws(model, draws).replace(**changes)
    return model, {name: each for name, each in draws.items() if np.ptp(each)}


def _sampled(
    model: Model, part: Data, biology: Mapping[str, Floats], seed: int
) -> list[NDArray[Any]] | str:
    """Return a part's elements, and their positions and acceptance by draw; or what failed."""
    rng = np.random.default_rng([seed, zlib.crc32(str(part.name).encode())])
    # Each has a uniform prior over its draws' range, and so a logit for an axis.
    shares = {name: (each - each.min()) / np.ptp(each) for name, each in biology.items()}
    axes = {name: logit(x.clip(_NEAR_AN_END, 1 - _NEAR_AN_END)) for name, x in shares.items()}
    try:
        with GRAPH_LOCK:
            density = paper_of(model).problem(model, part).density(with_gradient=True)
            density(density.centre)
        held = Held(density, axes)
        chain, has_mixed = sample_given(held, density.centre[held.is_free], rng)
    except (ModelError, np.linalg.LinAlgError) as error:
        return str(error)
    if not has_mixed:
        return _NOT_MIXED
    elements, positions = np.array(density.elements()), chain.draws.copy()
    if following := density.structure and density.structure.following:
        with GRAPH_LOCK:
            drawn = density.constrain(positions)
        for name in following:
            positions[:, np.char.startswith(elements, f"{name}[")] = drawn[name]
    return [elements, positions, chain.stats["acceptance_rate"]]


def _as_fit(
    model: Model,
    data: Data,
    ensemble: Ensemble,
    biology: Mapping[str, Floats],
    parts: list[list[NDArray[Any]]],
) -> Fit:
    problem = paper_of(model).problem(model, data)
    # Only its axes are needed, and a whole country's simulator takes much memory.
    with_effects = tuple(kind for kind in problem.observations if kind.has_effect)
    bare = replace(problem, observations=with_effects, structure=None)
    density = bare.density(with_gradient=False)
    columns = {name: x for part in parts for name, x in zip(part[0], part[1].T, strict=True)}
    positions = np.transpose([columns[name] for name in density.elements()])
    stats = {"acceptance_rate": np.mean([part[2] for part in parts], axis=0)}
    chains = [Chain(positions[-1], positions, stats)]
    groups = Scorer(problem, density, ensemble.seed).groups(chains)
    groups["posterior"].update({name: by_chain(each, 1, {}) for name, each in biology.items()})
    sampling = Sampling.with_defaults("hmc", ensemble.seed, chains=1, draws=ensemble.count)
    notes = [each for each in problem.notes if each != biology_note(model)]  # it is not fixed
    notes += [*ensemble.notes, _CARRIED]
    run = fit_file.Run(model_to_dict(model), data, sampling, [], notes, None)
    doubts = [doubt for check in problem.doubts for doubt in check(groups["posterior"])]
    doubts += districts.poor_fits(problem, groups)
    # Its chain has no axes, as there is nothing to go on from.
    return run.as_fit([Chain(np.empty(0), positions[:, :0], stats)], groups, doubts=doubts)


def _digest(tables: Mapping[str, pd.DataFrame]) -> str:
    text = "".join(name + rows.to_csv() for name, rows in tables.items())
    return hashlib.sha256(text.encode()).hexdigest()
