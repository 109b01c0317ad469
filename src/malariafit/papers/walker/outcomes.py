"""The pregnancy model that a model's options describe, at fitted or chosen EIRs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.pregnancy import rapid_tests
from malariafit.biology.pregnancy.course import Placenta
from malariafit.biology.pregnancy.fertility import Fertility
from malariafit.biology.pregnancy.lives import MOST_EXPOSURES, Cohorts, Lives, cap_doubts
from malariafit.biology.pregnancy.women import Women
from malariafit.biology.transmission.exposure import Mixture, Sites, gauss_hermite_mixture
from malariafit.biology.transmission.schemes import solve_at
from malariafit.errors import InputError
from malariafit.ops.elementary import log
from malariafit.papers.walker.fertility import common_schedule
from malariafit.programs.interpreter import interpret
from malariafit.specification.options import Lookup, Symbols
from malariafit.specification.settings import Settings, mechanisms_of
from malariafit.tables.columns.gravidity import gravidity_label
from malariafit.tables.columns.histology import CLASSES
from malariafit.tables.data import Data


def _mixture(model: Settings, parameter: Lookup, eir: Tensor) -> Mixture:
    treated, count = parameter("treated"), eir.type.shape[0]  # one number, or one a site
    sites = Sites(log(eir), pt.atleast_1d(treated), np.arange(count) * treated.ndim)
    return gauss_hermite_mixture(sites, parameter("sigma2"), int(model.options["nodes"]))


def women_at(model: Settings, parameter: Lookup, eir: Tensor) -> Women:
    """Return the women of sites with these EIRs."""
    mixture = _mixture(model, parameter, eir)
    return Women(solve_at(model, parameter, mixture), mixture.column_weights, parameter("treated"))


def child_prevalence(model: Settings, parameter: Lookup, eir: Tensor) -> Tensor:
    """Return the share of those sites' children aged 2 to 10 who are positive by microscopy."""
    site = np.arange(eir.type.shape[0])
    population = solve_at(model, parameter, _mixture(model, parameter, eir))
    return population.mean("microscopy", site, np.full(len(site), 2.0), np.full(len(site), 10.0))


def infection_parameters(model: Settings) -> set[str]:
    """Return the parameters, besides the EIR, that set who is infected and when."""
    read = Symbols()
    women_at(model, read, pt.ones(1))
    Placenta.at(np.arange(2), mechanisms_of(model), read)
    return set(read)


def parameters_read(model: Settings) -> set[str]:
    """Return those, and the parameters of pigment, birthweight and the tests."""
    read = Symbols()
    child_prevalence(model, read, pt.ones(1))
    rapid_tests.at_first_visit(pt.ones(1), 2, mechanisms_of(model), read)
    rapid_tests.outside_pregnancy(pt.ones(1), read)  # for a first-trimester test
    return infection_parameters(model) | read.keys() | {"rho_P", "zeta_LBW"}


class Infected(NamedTuple):
    """Each cohort's PCR prevalence, and that of its site's adults.

    `history` shares out its PCR-positive women by their number of earlier infected pregnancies.
    """

    prevalence: Tensor
    adult_prevalence: Tensor
    history: Tensor

    def rdt_sensitivity(self, model: Settings, parameter: Lookup) -> Tensor:
        """Return the share of those women whom an RDT finds at the first visit.

        With S_y the sensitivity after y infected pregnancies::

            sensitivity = sum_y history_y S_y
        """
        counts, mechanisms = self.history.type.shape[1], mechanisms_of(model)
        found = rapid_tests.at_first_visit(self.adult_prevalence, counts, mechanisms, parameter)
        return (self.history * found).sum(axis=1)


class Pregnancies:
    """Expected results for cohorts of pregnant women who have had no antenatal treatment."""

    def __init__(
        self,
        model: Settings,
        parameter: Lookup,
        women: Women,
        fertility: Sequence[Fertility],
        cohorts: Cohorts,
    ) -> None:
        self._women, self._site, options = women, cohorts.site, model.options
        self._model, self._parameter = model, parameter
        counter, delay_days = str(options["counter"]), int(options["sequestration_days"])
        mechanisms = mechanisms_of(model)
        self.lives = Lives(women, fertility, cohorts, mechanisms, parameter, counter, delay_days)

    def histology(self) -> Tensor:
        """Return the (cohort, class) shares at delivery, in the order of `CLASSES`."""
        return self.lives.means(pt.stack(self.lives.course.histology()))

    def infected(self, day: Floats) -> Infected:
        """Return who is PCR-positive on each cohort's day of gestation."""
        days, own = np.unique(day, return_inverse=True)
        parts = self.lives.split_means(self.lives.course.pcr_positive(days))
        parts = pt.specify_shape(
            parts[np.arange(len(day)), :, own], (len(day), self.lives.gravidities)
        )
        prevalence = parts.sum(axis=1)
        adults = self._women.adult_prevalence[self._site]
        return Infected(prevalence, adults, parts / prevalence[:, None])

    def outcomes(self) -> dict[str, Tensor]:
        """Return what is predicted of each cohort."""
        course, day = self.lives.course, float(self._model.options["first_visit_day"])
        infected, shares = self.infected(np.full(len(self._site), day)), self.histology()

        def mean(outcome: Tensor) -> Tensor:
            return self.lives.means(outcome[None])[:, 0]

        return {
            "ever_placental": mean(1 - course.never_infected),
            "chronic_at_delivery": mean(course.chronic_at_delivery()),
            "pcr_first_visit": infected.prevalence,
            "placental_days": mean(course.placental_days()),
            "lbw_risk": mean(course.low_birthweight()),
            "rdt_sensitivity": infected.rdt_sensitivity(self._model, self._parameter),
            **{f"histology_{name}": shares[:, n] for n, name in enumerate(CLASSES)},
        }


class Design(NamedTuple):
    """Cohorts of pregnant women, and the fertility of each of their sites."""

    fertility: Sequence[Fertility]
    cohorts: Cohorts

    @classmethod
    def of(cls, site: Indices, groups: pd.DataFrame, data: Data | None) -> "Design":
        """Return that of rows with `gravidity_from` and `gravidity_to`, under one schedule."""
        cohorts = Cohorts(site, *groups[["gravidity_from", "gravidity_to"]].to_numpy().T)
        fertility = [common_schedule(data)] * (site.max() + 1)
        require_pregnancies(cohorts, fertility)
        return cls(fertility, cohorts)

    def solved(self, model: Settings, parameter: Lookup, eir: Tensor) -> Pregnancies:
        return Pregnancies(model, parameter, women_at(model, parameter, eir), *self)

    def doubts(self, model: Settings, values: Mapping[str, float], eirs: Floats) -> list[str]:
        """Return a warning if, at these values, many women have too many exposures to count."""
        parameter = Symbols()
        shares = self.solved(model, parameter, pt.constant(eirs)).lives.share_at_cap()
        found = interpret(list(parameter.values()), shares)(*(float(values[k]) for k in parameter))
        return cap_doubts(found, MOST_EXPOSURES, mechanisms_of(model))


def predictions(
    model: Settings, parameter: Lookup, scenarios: pd.DataFrame, data: Data | None
) -> dict[str, Tensor]:
    """Return the outcomes for rows with `eir`, `gravidity_from` and `gravidity_to`."""
    eirs, site = np.unique(scenarios["eir"], return_inverse=True)
    return Design.of(site, scenarios, data).solved(model, parameter, pt.constant(eirs)).outcomes()


def require_pregnancies(cohorts: Cohorts, fertility: Sequence[Fertility]) -> None:
    """Refuse gravidities that no woman reaches."""
    for n in np.flatnonzero(~cohorts.weights(fertility).any(axis=1)):
        raise InputError(
            f"With these fertility rates no woman reaches gravidity "
            f"{gravidity_label(cohorts.first[n], cohorts.last[n])}. Leave it out."
        )
