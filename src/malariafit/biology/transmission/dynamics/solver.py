"""People and mosquitoes together, from a steady or a periodic start.

Bites reach the blood after d_E days, and people infect mosquitoes as they were d_G days before. So
within a step each side needs only the other's past, which is carried as a short history.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor, Tensors
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, AgeClasses, Grid, delay_weights
from malariafit.biology.transmission.dynamics.mosquitoes import Mosquitoes
from malariafit.biology.transmission.dynamics.people import SHARES, People, Surroundings
from malariafit.biology.transmission.equilibrium import Equilibrium
from malariafit.biology.transmission.exposure import Sites, gauss_hermite_mixture
from malariafit.biology.transmission.quantities import ACQUIRED
from malariafit.constants import DAYS_PER_YEAR
from malariafit.ops.ageing import stencil
from malariafit.ops.elementary import exp
from malariafit.ops.lanes import padded
from malariafit.ops.recurrence import accumulate
from malariafit.programs.time_loop import TimeLoop
from malariafit.specification.options import Lookup, Mechanism

RUN_IN_YEARS = 6
_OF_MOSQUITOES = ("capacity", "death", "feeding", "biting", "held", "held_bites", "share_of_meals")
_OF_PEOPLE = (*SHARES, *ACQUIRED, "past_bites")


class Start(NamedTuple):
    """Where a run begins.

    Attributes
    ----------
    state
        People's fields, the mosquitoes, and the two histories.
    abundance : (species,)
        The adult females for each adult's worth of biting, to which the mosquitoes are relative.
    usual_bites : (step of the year,)
        Daily infectious bites on an adult, if nothing were done.
    """

    state: Tensors
    abundance: Tensor
    usual_bites: Tensor


class Dynamics:
    """The model through time, as a differentiable function of whatever tensors it is given.

    Parameters
    ----------
    species
        Each one's share of the adult mosquitoes at the start.
    outcomes
        The states and observables to record.
    checkpoints
        Whether runs keep their states, to speed a gradient.
    """

    def __init__(
        self,
        parameter: Lookup,
        mechanisms: Mapping[str, Mechanism],
        grid: Grid,
        species: Mapping[str, Tensor],
        outcomes: Sequence[str],
        *,
        checkpoints: bool = True,
    ) -> None:
        self._parameter, self._mechanisms, self._grid = parameter, mechanisms, grid
        self._outcomes, self._checkpoints = outcomes, checkpoints
        self._ages = AgeClasses(parameter("mean_age"), grid.edges_years)
        self._species_shares = pt.stack(list(species.values())).astype("float64")
        self._mosquitoes = Mosquitoes(parameter, list(species), grid.step_days)

        deviates, self._node_weights = grid.exposure_classes
        variance = parameter("sigma2")
        self._relative_exposure = exp(pt.sqrt(variance) * deviates - variance / 2)
        everyone = self.band_people(grid.edges_years[:1], grid.edges_years[-1:])
        self._bitten = (self._node_weights * self._relative_exposure)[:, None] * everyone
        self._latency = delay_weights(parameter("d_E"), grid.step_days, first_lag=1)
        into_step_days = ((np.arange(SUBSTEPS) + 0.5) / SUBSTEPS - 0.5) * grid.step_days
        self._gametocytes = delay_weights(parameter("d_G") - into_step_days, grid.step_days)

    def band_people(self, from_years: Floats, to_years: Floats) -> Tensor:
        """Return the people of each (band, age class), up to a common factor."""
        return self._ages.band_weights(from_years, to_years) * self._ages.density

    def band_means(self, by_age: Tensor, from_years: Floats, to_years: Floats) -> Tensor:
        """Return (time, band) means of a record by (time, age class)."""
        people = self.band_people(from_years, to_years)
        return (by_age[:, None] * (people / people.sum(axis=1, keepdims=True))).sum(axis=2)

    def steady(self, log_eir: Tensor, treated: Tensor) -> Start:
        """Return this scheme's own steady state at an EIR, with no seasons, nets or spraying."""
        grid, classes = self._grid, len(self._ages.age_years)
        site = Sites(pt.stack([log_eir]), pt.stack([treated]), np.zeros(1, dtype=np.int64))
        mixture = gauss_hermite_mixture(site, self._parameter("sigma2"), grid.nodes)
        solved = Equilibrium(self._parameter, self._mechanisms, self._ages, mixture)

        def field(name: str) -> Tensor:
            cells = pt.specify_shape(solved.on_cells(name), (classes, padded(grid.nodes)))
            return cells.T[None, grid.nodes - len(self._node_weights) : grid.nodes]

        for name in self._outcomes:
            field(name)  # so that the immunities that they read are among those computed
        meals = self._bitten * field("biting")
        infectivity = (meals * field("infectivity")).sum() / meals.sum()
        # At very high exposure the steps through age can overshoot in the first months of life.
        immunities = [name for name in ACQUIRED if name in solved.computed()]
        state = {name: pt.maximum(field(name), 0) for name in (*SHARES, *immunities)}
        excess = pt.maximum(sum(state[name] for name in SHARES), 1)
        state |= {name: state[name] / excess for name in SHARES}

        mosquitoes, bites_each = self._mosquitoes.steady(infectivity)
        daily_bites = exp(log_eir) / DAYS_PER_YEAR
        abundance = self._species_shares * daily_bites / (self._species_shares * bites_each).sum()
        histories = {
            "past_bites": np.ones((self._latency.type.shape[0], 1)) * (abundance * bites_each),
            "past_infectivity": infectivity
            * np.ones((self._gametocytes.type.shape[1], *abundance.type.shape)),
        }
        usual_bites = daily_bites * np.ones(grid.steps_a_year)
        return Start(state | mosquitoes | histories, abundance, usual_bites)

    def periodic(
        self, log_eir: Tensor, treated: Tensor, year: Tensors, years: int = RUN_IN_YEARS
    ) -> tuple[Start, Tensor]:
        """Return the start of a year that repeats, whose mean EIR is the one given.

        People are bitten in the pattern that the mosquitoes had the year before, scaled to that
        EIR. Immunity would take decades to settle, so after each year it is moved to where that
        year's boosting would leave it. That takes three `years` at least.

        Returns
        -------
        Start
        Tensor
            The share by which cases changed in the last year, which is small if it has settled.
        """
        state, abundance, pattern = self.steady(log_eir, treated)
        daily_bites, steps = pattern[0], self._grid.steps_a_year
        held = {**year, "held": pt.as_tensor_variable(np.ones(steps))}
        loop = self._loop(state, abundance, held, ["clinical_incidence"])
        everyone = self._grid.edges_years[:1], self._grid.edges_years[-1:]
        cases = []
        for n in range(years):
            drivers = {**held, "held_bites": pattern}
            following, records = loop(state, drivers, checkpoints=self._checkpoints)
            state = self._settled(state, following) if 0 < n < years - 1 else following
            scale = daily_bites * steps / records["mosquito_bites"].sum()
            pattern = scale * records["mosquito_bites"]
            cases.append(self.band_means(records["clinical_incidence"], *everyone).sum())
        return Start(state, scale * abundance, pattern), cases[-1] / cases[-2] - 1

    def run(
        self, start: Start, conditions: Tensors, outcomes: Sequence[str] | None = None
    ) -> tuple[Tensors, Tensors]:
        """Return the last state, and the records: means over each step.

        `eir` is infectious bites on an average adult, and each outcome is by (step, age class).
        Rates are per year. `bites` is the daily infectious bites by each species, `mosquito_bites`
        their sum if nothing holds the EIR, and `all_bites` that with the uninfectious ones too.
        """
        steps, groups = conditions["group_share"].type.shape
        state = dict(start.state)
        for name in state.keys() & {*SHARES, *ACQUIRED}:
            state[name] = pt.broadcast_to(state[name], (groups, *state[name].type.shape[1:]))
        usual = start.usual_bites[np.arange(steps) % self._grid.steps_a_year]
        drivers = {**conditions, "held_bites": conditions["held_bites"] * usual}
        recorded = self._outcomes if outcomes is None else outcomes
        loop = self._loop(state, start.abundance, drivers, recorded)
        return loop(state, drivers, checkpoints=self._checkpoints)

    def follow(
        self, start: Start, conditions: Tensors, bites: Tensor, outcomes: Sequence[str]
    ) -> Tensors:
        """Return the records of people who are too few to change the `bites` that they get.

        A cohort with its own treatment and nets lives in a community like this.
        """
        state = {name: each for name, each in start.state.items() if name in _OF_PEOPLE}
        drivers = {name: each for name, each in conditions.items() if name not in _OF_MOSQUITOES}
        drivers["bites"] = bites
        loop = self._loop(state, start.abundance, drivers, outcomes)
        return loop(state, drivers, checkpoints=self._checkpoints)[1]

    def at_once(self, name: str, state: Tensors, conditions: Tensors) -> Tensor:
        """Return an outcome by age class at the instant of a state, under one step's conditions."""
        still = dict.fromkeys(state, 0.0)
        return self._by_age(self._people(state, still, conditions, days=0.0), name, conditions)

    def _loop(
        self, state: Tensors, abundance: Tensor, drivers: Tensors, outcomes: Sequence[str]
    ) -> TimeLoop:
        ages, days = self._ages, self._grid.step_days
        immunities = [name for name in ACQUIRED if name in state]

        def step(before: Tensors, ageing: Tensors, now: Tensors) -> tuple[Tensors, Tensors]:
            people = self._people(before, ageing, now, days)
            fields = {name: people.after(name) for name in (*SHARES, *immunities)}
            if "undiluted" in now:
                fields |= {name: fields[name] * now["undiluted"] for name in SHARES}
            records = {name: self._by_age(people, name, now) for name in outcomes}
            if "bites" in now:
                return fields | {"past_bites": _pushed(before["past_bites"], now["bites"])}, records

            infectivity = _pushed(before["past_infectivity"], self._infectivity(people, now))
            delayed = (self._gametocytes[:, :, None] * infectivity).sum(axis=1)
            mosquitoes, bites_each = self._mosquitoes.step(before, delayed, now)
            own_bites = abundance * bites_each
            bites = (1 - now["held"]) * own_bites + now["held_bites"] * self._species_shares
            histories = {
                "past_infectivity": infectivity,
                "past_bites": _pushed(before["past_bites"], bites),
            }
            adults = abundance * (before["M"] + mosquitoes["M"]) / 2
            records |= {
                "eir": DAYS_PER_YEAR * bites.sum(),
                "bites": bites,
                "mosquito_bites": own_bites.sum(),
                "all_bites": (adults * now["biting"]).sum() / SUBSTEPS,
            }
            return fields | mosquitoes | histories, records

        columns = drivers["mixing"].type.shape[1] * len(self._node_weights)
        ageing = stencil(ages.slope, days * ages.entering_daily, days * ages.leaving_daily, columns)
        return TimeLoop(step, state, drivers, shares=SHARES, levels=immunities, stencil=ageing)

    def _people(self, state: Tensors, ageing: Tensors, now: Tensors, days: float) -> People:
        def parameter(name: str) -> Tensor:
            return now[name] if name in ("d_P", "c_T_ratio") else self._parameter(name)

        by_species = (self._latency[:, None] * state["past_bites"]).sum(axis=0)
        bites = (by_species[:, None] * now["relative_bites"]).sum(axis=0)
        surroundings = Surroundings(
            bites, self._relative_exposure, now["treated"], now.get("unprotected")
        )
        return People(parameter, self._mechanisms, self._ages, days, state, ageing, surroundings)

    def _by_age(self, people: People, name: str, now: Tensors) -> Tensor:
        weights = now["group_share"][:, None] * self._node_weights
        mean = (people.observed(name) * weights[:, :, None]).sum(axis=(0, 1))
        if "unprotected" not in now:
            return mean
        # Those under a drug are uninfected and cannot be infected, which is state P.
        return now["unprotected"] * mean + (1 - now["unprotected"] if name == "P" else 0)

    def _infectivity(self, people: People, now: Tensors) -> Tensor:
        """Return the probability that a meal on people infects a mosquito of each species.

        With <> the mean over age and exposure, and k a group::

            sum over k of (k's share of meals) <zeta psi c>_k / <zeta psi>
        """
        meals = self._bitten * people["biting"]
        weights = meals / meals.sum(axis=(-2, -1), keepdims=True)
        if "unprotected" in now:
            weights = weights * now["unprotected"]
        by_group = (people.observed("infectivity") * weights).sum(axis=(1, 2))
        return (now["share_of_meals"] * by_group).sum(axis=1)

    def _settled(self, before: Tensors, after: Tensors) -> Tensors:
        """Return a state whose immunity has gone on as far as a year's change in it would lead.

        An immunity I of duration d gains J, but loses half of itself at most::

            dJ / da = (I after the year - I before it) / 365 - J / d        J(0) = 0
        """
        ages, nodes = self._ages, len(self._node_weights)
        state = dict(after)
        for name in [name for name in ACQUIRED if name in after]:
            daily = (after[name] - before[name])[0].T / DAYS_PER_YEAR
            in_lanes = daily[:, np.arange(padded(nodes)) % nodes]
            loss = ages.step_days / self._parameter(ACQUIRED[name][1])
            further = accumulate(in_lanes * ages.step_days[:, None], loss, ages.memory)
            state[name] = pt.maximum(after[name] + further.T[None, :nodes], after[name] / 2)
        return state


def _pushed(history: Tensor, latest: Tensor) -> Tensor:
    return pt.concatenate([latest[None], history[:-1]])
