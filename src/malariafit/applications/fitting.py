"""`fit` and `resume`: from a model and data to a saved posterior."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from malariafit.applications import arguments
from malariafit.applications.arguments import DataLike, FitLike, ModelLike
from malariafit.errors import InputError
from malariafit.files import PathLike, check_writable
from malariafit.inference import saved
from malariafit.inference.chains import Chain, Sampling, whole_number
from malariafit.inference.diagnostics import convergence_problems
from malariafit.inference.groups import arviz_groups, level_chains, limits_reached
from malariafit.inference.running import dispersed_chains, run_chains
from malariafit.inference.saved import Fit
from malariafit.papers.model import Model, paper_of
from malariafit.papers.model_files import model_to_dict
from malariafit.progress import Progress
from malariafit.tables import Data, read


def fit(
    model: ModelLike,
    data: DataLike,
    *,
    out: PathLike | None = None,
    sampler: str = "nuts",
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    proposal: str | None = None,
    thin: int | None = None,
    progress: bool = True,
) -> Fit:
    """Sample a model's posterior, with chains in parallel from dispersed starts.

    It warns (`FitWarning`) if the chains have not converged. After Ctrl-C it returns the draws
    so far, marked incomplete.

    Parameters
    ----------
    model
        A `Model`, its name or its file.
    data
        `Data`, a dataset's name, or anything that `read` takes.
    out
        Where to save the fit. While it samples, it keeps a checkpoint beside that for `resume`.
    sampler : {"nuts", "metropolis"}
    chains, draws, tune
        The number of chains, and each one's kept draws and warm-up (burn-in) draws. They are
        usually 2,000 and 1,000, and NUTS keeps 4,000 for the 2015 model.
    seed
        The same seed gives the same draws. If there is none, one is chosen and recorded.
    target_accept
        The acceptance rate that warm-up aims for: 0.23 for Metropolis, and for NUTS 0.9, or
        up to 0.98 for the papers whose posteriors need it.
    proposal : {"block", "single"}
        For Metropolis: move all parameters at once (the default), or one at a time.
    thin
        For Metropolis: the proposals for each parameter in one draw, kept or warm-up. Usually 2.
    progress
        Whether to show progress and remarks on standard error.
    """
    chosen = arguments.model(model)
    sampling = paper_of(chosen).sampling(
        sampler,
        seed,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        proposal=proposal,
        thin=thin,
    )
    target = None if out is None else saved.check_target(out)
    tables = paper_of(chosen).completed(read(data))
    return _sample(chosen, tables, sampling, None, target, Progress(progress))


def resume(
    fit: FitLike, *, more_draws: int = 0, out: PathLike | None = None, progress: bool = True
) -> Fit:
    """Finish a fit that was stopped or killed, or add draws to a finished one.

    Parameters
    ----------
    fit
        A `Fit`, or the path that was given as `out`. A checkpoint beside it is used first.
    more_draws
        Draws to add to each chain, beyond the number that the run was aiming for.
    out
        Where to save the result. A fit given by its path is saved there by default.
    """
    more_draws = whole_number("more_draws", more_draws, 0)
    target = checkpoint = None
    if isinstance(fit, Fit):
        earlier = fit
    else:
        target = Path(os.fspath(fit).removesuffix(".checkpoint")).expanduser()
        checkpoint = saved.checkpoint_path(target)
        earlier = saved.read_file(checkpoint if checkpoint.is_file() else target)
    if out is not None and (target is None or Path(out).resolve() != target.resolve()):
        target = saved.check_target(out)
    if earlier.complete and not more_draws:
        raise InputError("That fit is complete. To extend it, say how many more draws to add.")
    sampling = saved.sampling_of(earlier)
    result = _sample(
        arguments.model(earlier),
        earlier.data,
        dataclasses.replace(sampling, draws=sampling.draws + more_draws),
        earlier,
        target and check_writable(target),
        Progress(progress),
    )
    if checkpoint and result.complete:
        checkpoint.unlink(missing_ok=True)
    return result


def _sample(
    model: Model,
    data: Data,
    sampling: Sampling,
    earlier: Fit | None,
    out: Path | None,
    progress: Progress,
) -> Fit:
    problem = arguments.problem_to_fit(model, data)
    for note in (*[arguments.SIMULATED_NOTE] * data.simulated, *data.notes, *problem.notes):
        progress.say(note)
    with progress.task("Compiling the model (a minute or two, the first time)"):
        density = problem.density(with_gradient=sampling.sampler == "nuts")
        chains = dispersed_chains(density, sampling)
    if earlier is not None:
        chains = saved.chains_of(earlier, density.axes)
    run = saved.Run(model_to_dict(model), data, sampling, density.axes, problem.notes)

    def checkpoint(chains: Sequence[Chain]) -> None:
        if out is None:
            return
        try:
            run.as_fit(chains).save(saved.checkpoint_path(out))
        except (OSError, InputError) as error:  # the draws in memory are still good
            progress.say(f"Could not write a checkpoint: {error}")

    chains = run_chains(density, sampling, chains, progress, checkpoint=checkpoint)
    checkpoint(chains)
    level = level_chains(chains)
    if not level:
        hint = f" Go on with: malariafit resume {out}" if out else ""
        progress.say(f"The chains were still warming up, so there are no draws.{hint}")
        raise KeyboardInterrupt
    with progress.task("Scoring the draws"):
        groups = arviz_groups(problem, density, level, sampling.seed)
        problems = limits_reached(problem, groups["posterior"])
        problems += convergence_problems(groups["posterior"], groups["sample_stats"])
    result = run.as_fit(chains, groups, problems)
    if out is not None:
        _save(result, out, progress)
    arguments.warn(saved.problems_of(result))
    return result


def _save(result: Fit, out: Path, progress: Progress) -> None:
    checkpoint = saved.checkpoint_path(out)
    if result.complete or not saved.holds_complete_fit(out):
        result.save(out)
        checkpoint.unlink(missing_ok=True)
        progress.say(f"Saved {out}.")
    else:
        result.save(checkpoint)
        progress.say(f"Kept the finished fit at {out}, and saved these draws in {checkpoint}.")
