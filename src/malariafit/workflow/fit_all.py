"""`fit_all`: many models of the same data, one after another or on a cluster."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from malariafit.errors import InputError, ModelError, unwarned, warn
from malariafit.files import PathLike, check_writable, make_folder
from malariafit.inference import fit_file
from malariafit.inference.destination import Destination
from malariafit.inference.fit_file import Fit
from malariafit.inference.samplers.chains import Sampling
from malariafit.modelling.model import Model, ModelLike, as_model, paper_of
from malariafit.parallel import GRAPH_LOCK, Workers, workers_at
from malariafit.progress import Progress
from malariafit.tables.data import Data
from malariafit.validation import seed_or_new
from malariafit.workflow.arguments import DataLike
from malariafit.workflow.fit import fit_with
from malariafit.workflow.kept_fits import fit_once, kept_fit
from malariafit.workflow.read import read


def fit_all(
    models: Sequence[ModelLike],
    data: DataLike,
    *,
    out: PathLike | None = None,
    sampler: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Fit]:
    """Fit each model, and return the fits by name, ready for `compare`.

    Each is sampled as by `fit`, with the same seed. All the models are checked against the
    data first. One that then fails is left out with a warning, and the others go on.

    Parameters
    ----------
    models
        Models, their names or their files. No two may have the same name.
    out
        A folder, in which each fit is saved as NAME.nc. A run that was stopped goes on from
        what is there. Files of other models, data or settings are kept, as by `fit`.
    scheduler
        The address of a Dask scheduler, whose workers each make one fit at a time.
    data, sampler, chains, draws, tune, seed, target_accept
        As for `fit`.

    Returns
    -------
    dict of str to Fit
        By the models' names, in the order given. After Ctrl-C the last is incomplete.

    Examples
    --------
    Two variants of a saved fit's model, with far too few draws to trust:

    >>> earlier = mf.open_fit("fit.nc")
    >>> models = [mf.model(earlier).replace(name=f"d_U={d}", priors={"d_U": d}) for d in (80, 110)]
    >>> brief = {"chains": 1, "draws": 10, "tune": 10, "seed": 1, "progress": False}
    >>> list(mf.fit_all(models, earlier.data, out="fits", **brief))
    ['d_U=80', 'd_U=110']
    """
    shown, chosen, tables = Progress(progress), _distinct(models), read(data)
    for model in chosen.values():
        tables = paper_of(model).for_new_fit(model, tables)
        paper_of(model).problem(model, tables)
    paths = {
        stem: None if out is None else check_writable(make_folder(out) / f"{stem}.nc")
        for stem in chosen
    }
    seed = seed_or_new(_earlier_seed(paths.values()) if seed is None else seed)
    given = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    jobs = [
        _Job(model, tables, paper_of(model).sampling(sampler, seed, **given), paths[stem])
        for stem, model in chosen.items()
    ]

    found = {job.model.name: kept for job in jobs if (kept := job.finished())}
    if found:
        shown.say(f"Using the finished fits of {', '.join(found)} in {out}.")
    left = [job for job in jobs if job.model.name not in found]
    with workers_at(scheduler, shown) as workers:
        results = _here(left, shown) if scheduler is None else _on_cluster(left, workers, shown)
        for name, result in results:
            if isinstance(result, ModelError):
                warn([f"{name} could not be fitted. {result}"])
                continue
            found[name] = result
            if not result.complete:
                break
    fits = {model.name: found[model.name] for model in chosen.values() if model.name in found}
    for name, fit in fits.items():
        warn(f"{name}: {each}" for each in fit_file.problems_of(fit) + fit_file.doubts_of(fit))
    if not fits:
        raise ModelError("None of the models could be fitted.")
    return fits


def file_stem(model_name: str) -> str:
    """Return the name of a model's file, without its .nc."""
    return re.sub(r"[^\w.=-]+", "_", model_name).strip("_.")[:120]


def _distinct(sources: Sequence[ModelLike]) -> dict[str, Model]:
    """Return the models by the stems of their files."""
    if not isinstance(sources, list | tuple) or not sources:
        raise InputError("models must be a list of one or more models.")
    models = [as_model(source) for source in sources]
    stems = [file_stem(model.name) for model in models]
    for stem, count in Counter(stem.casefold() for stem in stems).items():
        if count > 1:
            raise InputError(f"{count} of the models are named {stem}. Give each its own name.")
    return dict(zip(stems, models, strict=True))


def _earlier_seed(paths: Iterable[Path | None]) -> int | None:
    """Return the seed of the run that left any of these fits, so that this one goes on with it."""
    for path in filter(None, paths):
        for file in (fit_file.checkpoint_path(path), path):
            with suppress(InputError):
                return fit_file.sampling_of(fit_file.read_file(file)).seed
    return None


class _Job(NamedTuple):
    model: Model
    data: Data
    sampling: Sampling
    path: Path | None

    def finished(self) -> Fit | None:
        kept = self.path and kept_fit(self.path, self.model, self.data, self.sampling)
        return kept if kept and kept.complete else None

    def run(self, progress: bool) -> tuple[str, Fit | ModelError]:
        work = self.model, self.data, self.sampling
        with GRAPH_LOCK, unwarned():
            try:
                if self.path is None:
                    return self.model.name, fit_with(*work, None, progress)
                return self.model.name, fit_once(self.path, *work, progress)
            except ModelError as error:
                return self.model.name, error


def _here(jobs: Sequence[_Job], progress: Progress) -> Iterator[tuple[str, Fit | ModelError]]:
    for number, job in enumerate(jobs, start=1):
        progress.say(f"Fit {number} of {len(jobs)}: {job.model.name}")
        yield job.run(progress.shown)


def _on_cluster(
    jobs: Sequence[_Job], workers: Workers, progress: Progress
) -> Iterator[tuple[str, Fit | ModelError]]:
    """Save each fit as it comes, since a worker may not see this machine's files."""
    paths = {job.model.name: job.path and fit_file.check_target(job.path) for job in jobs}
    tasks = [partial(job._replace(path=None).run, progress=False) for job in jobs]
    for name, result in workers.as_completed(tasks):
        if isinstance(result, Fit):
            Destination(paths[name], progress).save(result)
        yield name, result
