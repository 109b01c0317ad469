"""`fit` and `resume`: from a model and data to a saved posterior."""

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from malariafit.errors import InputError, warn
from malariafit.files import PathLike, check_writable, expanded
from malariafit.inference import fit_file
from malariafit.inference.arviz_groups import Scorer, level_chains
from malariafit.inference.destination import Destination, OwnFile
from malariafit.inference.fit_file import Fit
from malariafit.inference.parts import Part, run_parts
from malariafit.inference.samplers.chains import Sampling
from malariafit.inference.samplers.driver import Sampled, dispersed_chains, run_chains
from malariafit.modelling.model import (
    Model,
    ModelLike,
    as_model,
    extended_by,
    paper_of,
    problem_to_fit,
)
from malariafit.modelling.model_files import model_to_dict
from malariafit.parallel import workers_at
from malariafit.progress import Progress
from malariafit.tables.data import Data
from malariafit.validation import whole_number
from malariafit.workflow.arguments import DataLike, FitLike
from malariafit.workflow.read import read
from malariafit.workflow.results import SIMULATED_NOTE

if TYPE_CHECKING:
    import pymc as pm


def fit(
    model: ModelLike,
    data: DataLike,
    *,
    out: PathLike | None = None,
    ignore: str | Sequence[str] = (),
    extended: "pm.Model | None" = None,
    sampler: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    proposal: str | None = None,
    thin: int | None = None,
    scheduler: str | None = None,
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
        A file of that name is kept as NAME.earlier1.nc. If the disk is full, the fit is saved in
        the home or the temporary folder. A warning tells of either.
    ignore
        The headers of columns to set aside in reading `data`.
    extended
        A PyMC model to sample in the place of `model.build(data)`: that one, with variables, data
        or potentials added, or with parameters defined anew by `pm.do`.
    sampler : {"nuts", "hmc", "metropolis"}
        By default NUTS or, through time, Hamiltonian Monte Carlo with shorter paths.
    chains
        The number of chains.
    draws
        Exactly how many draws each chain keeps. By default each goes on from 500 until the chains
        have converged, up to 5,000. One chain cannot show that, and makes 2,000.
    tune
        Each chain's warm-up (burn-in) draws: from 150 to 1,000 by the number of parameters, and
        for Metropolis 1,000.
    seed
        The same seed gives the same draws. If there is none, one is chosen and recorded.
    target_accept
        The acceptance rate that warm-up aims for: 0.23 for Metropolis, and for the others 0.8, or
        up to 0.98 for the papers whose posteriors need it. Unless this or `draws` is given, they
        start again at a higher rate if too many draws diverge.
    proposal : {"block", "single"}
        For Metropolis: move all parameters at once (the default), or one at a time.
    thin
        For Metropolis: the proposals for each parameter in one draw, kept or warm-up. Usually 2.
    scheduler
        The address of a Dask scheduler, for sites that share no parameter, as in a fit through
        time. Those are sampled apart, here or there, and Ctrl-C leaves only a checkpoint.
    progress
        Whether to show progress and remarks on standard error.

    Returns
    -------
    Fit
        The draws of every parameter, in its own unit, with the model, data and settings.

    Examples
    --------
    >>> data = mf.simulate("aguas2008", sites=2, seed=1).data
    >>> fit = mf.fit("aguas2008", data, chains=2, draws=10, tune=20, seed=1, progress=False)
    >>> fit.posterior["lambda_0"].shape  # far too few draws, as a warning says
    (2, 10, 2)
    """
    chosen = as_model(model)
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
    tables = paper_of(chosen).for_new_fit(chosen, read(data, ignore=ignore))
    return fit_with(chosen, tables, sampling, out, progress, scheduler, extended)


def fit_with(
    model: Model,
    data: DataLike,
    sampling: Sampling,
    out: PathLike | None,
    progress: bool,
    scheduler: str | None = None,
    extended: "pm.Model | None" = None,
) -> Fit:
    """Do the work of `fit`, with settings that are already filled in."""
    target = None if out is None else fit_file.check_target(out)
    tables = paper_of(model).completed(read(data))
    shown = Progress(progress)
    destination = Destination(target, shown)
    return _sample(model, tables, sampling, None, destination, shown, scheduler, extended)


def resume(
    fit: FitLike,
    *,
    more_draws: int = 0,
    out: PathLike | None = None,
    extended: "pm.Model | None" = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Fit:
    """Finish a fit that was stopped or killed, or add draws to a finished one.

    Parameters
    ----------
    fit
        A `Fit`, or the path that was given as `out`. A checkpoint beside it is used first.
    more_draws
        Draws to add to each chain, beyond the number that the run was aiming for.
    out
        Where to save the result. A fit given by its path is saved there by default. Any
        other file in the way is kept, as by `fit`.
    extended, scheduler
        As for `fit`.

    Returns
    -------
    Fit
        The earlier draws, followed by the new ones.

    Examples
    --------
    >>> before = mf.open_fit("fit.nc").posterior.sizes["draw"]
    >>> mf.resume("fit.nc", more_draws=2, progress=False).posterior.sizes["draw"] - before
    2
    """
    more_draws = whole_number("more_draws", more_draws, 0)
    target = source = None
    if isinstance(fit, Fit):
        earlier = fit
    else:
        target = expanded(os.fspath(fit).removesuffix(".checkpoint"))
        checkpoint = fit_file.checkpoint_path(target)
        source = OwnFile.at(checkpoint if checkpoint.is_file() else target)
        earlier = fit_file.read_file(source.path)
    if out is not None and (target is None or expanded(out).resolve() != target.resolve()):
        target = fit_file.check_target(out)
    fit_file.require_sampled(earlier)
    if earlier.complete and not more_draws:
        raise InputError("That fit is complete. To extend it, say how many more draws to add.")
    sampling = fit_file.sampling_of(earlier)
    shown = Progress(progress)
    return _sample(
        as_model(earlier),
        earlier.data,
        sampling.with_more_draws(more_draws),
        earlier,
        Destination(target and check_writable(target), shown, source),
        shown,
        scheduler,
        extended,
    )


def _sample(
    model: Model,
    data: Data,
    sampling: Sampling,
    earlier: Fit | None,
    destination: Destination,
    progress: Progress,
    scheduler: str | None,
    extended: "pm.Model | None",
) -> Fit:
    problem = problem_to_fit(model, data)
    if extended is not None:
        model, problem = extended_by(model, problem, extended)
    parts = [
        Part(str(each.name), partial(problem_to_fit, model, each))
        for each in paper_of(model).separate_parts(model, data, problem.priors)
    ]
    is_whole = len(parts) == 1 or extended is not None
    if is_whole and scheduler is not None:
        progress.say("There are no separate sites to send to the scheduler, so this runs here.")
    recipe: dict[str, Any] | None = fit_file.recipe(sampling)
    if data.simulated:
        progress.say(SIMULATED_NOTE)
    for note in (*data.notes, *problem.notes):
        progress.say(note)
    if problem.carried is not None:  # these are known before the long work
        for doubt in problem.carried.doubts:
            progress.say(doubt)
    with progress.task("Preparing the model"):
        density = problem.density(with_gradient=is_whole and sampling.needs_gradient)
        if earlier is None:
            chains = dispersed_chains(density, sampling) if is_whole else []
        else:
            chains = fit_file.chains_of(earlier, density.axes)
            recipe = fit_file.recipe_if_unchanged(earlier, sampling)
    scorer = Scorer(problem, density, sampling.seed)

    def run_of(sampled: Sampled) -> fit_file.Run:
        stored = model_to_dict(model)
        return fit_file.Run(stored, data, sampled.sampling, density.axes, problem.notes, recipe)

    def checkpoint(so_far: Sampled) -> None:
        destination.checkpoint(run_of(so_far).as_fit(so_far.chains))

    problems: list[str] = []
    if is_whole:
        sampled = run_chains(
            density,
            sampling,
            chains,
            progress,
            checkpoint=checkpoint,
            have_converged=scorer.have_converged,
        )
        level = level_chains(sampled.chains)
    else:
        with workers_at(scheduler, progress) as workers:
            sampled, level, problems = run_parts(
                parts, density, sampling, chains, workers, progress, checkpoint
            )
    run = run_of(sampled)
    unscored = run.as_fit(sampled.chains)
    if not level:
        cause = "The chains were still warming up" if is_whole else "Some sites are unfinished"
        progress.say(f"{cause}, so there are no draws.")
        if destination.out is not None:
            destination.abandon(unscored)
        raise KeyboardInterrupt
    try:
        destination.checkpoint(unscored)
        with progress.task("Scoring the draws"):
            groups = scorer.groups(level)
            doubts = [doubt for check in problem.doubts for doubt in check(groups["posterior"])]
            problems = scorer.problems(level) if is_whole else problems
            result = run.as_fit(sampled.chains, groups, problems, doubts)
    except BaseException:
        destination.abandon(unscored)
        raise
    destination.save(result)
    warn(fit_file.problems_of(result) + fit_file.doubts_of(result))
    return result
