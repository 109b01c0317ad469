"""The 2014 likelihood (eqs. 9-11): incidence, prevalence and mosquito feeding, by site and age."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Indices, Tensor
from malariafit.biology.transmission.equilibrium import Equilibrium
from malariafit.biology.transmission.exposure import Sites, covered_log_eir
from malariafit.biology.transmission.schemes import reach, solve
from malariafit.errors import DataError
from malariafit.inference.problem import Problem
from malariafit.inference.variables import Variables
from malariafit.likelihoods.families import BetaBinomial, Binomial, PoissonGamma
from malariafit.likelihoods.labels import age_strata, row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.papers.griffin2014.detection import (
    RDT_MODEL,
    refuse_rdt_rows,
    share_detected,
    share_positive,
)
from malariafit.papers.griffin2014.survey_rows import microscopy_partners, pooled_rows
from malariafit.specification.priors import Beta, Normal, Uniform, plausible_range
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data

_NEAR_EDGE = 0.1  # on the log scale


class Builder:
    """The priors and likelihoods of whichever tables the data have. Each table has a method."""

    def __init__(self, model: Settings, data: Data) -> None:
        self.model, self.data = model, data
        self.parameter = Variables(model)
        self.limits: dict[str, tuple[float, float]] = {}
        self.notes: list[str] = []

    def problem(self) -> Problem:
        observations = tuple(self.observations())
        options = self.model.options
        integrated = options["study_effects"] == "integrated"
        return Problem(
            self.parameter.pymc,
            self.parameter.priors(),
            observations,
            quadrature_nodes=int(options["quadrature_nodes"]) if integrated else None,
            limits=self.limits if options["scheme"] == "converged" else {},
            notes=tuple(self.notes),
        )

    def observations(self) -> list[Observations]:
        tables = (self.incidence, self.prevalence, self.infectivity)
        return [observe() for observe in tables if observe.__name__ in self.data]

    @cached_property
    def _sites(self) -> pd.DataFrame:
        return self.data["sites"].set_index("site")

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        sites, parameter = self._sites, self.parameter
        groups = Groups.of(sites["treatment_group"])
        each_group = sites.drop_duplicates("treatment_group")
        parameter.declare(
            "log_eir", sites.index.tolist(), Normal(sites["log_eir_mean"], sites["log_eir_sd"])
        )
        parameter.declare(
            "treated", groups.labels, Beta(each_group["treated_alpha"], each_group["treated_beta"])
        )
        log_eir_range = plausible_range(parameter.settings["log_eir"])
        lowest, highest = covered_log_eir(reach(self.model, log_eir_range))
        self.limits["log_eir"] = lowest + _NEAR_EDGE, highest - _NEAR_EDGE
        if not isinstance(variance := parameter.settings["sigma2"], Beta | Uniform):
            least, most = plausible_range(variance)
            self.limits["sigma2"] = least * (1 + _NEAR_EDGE), most / (1 + _NEAR_EDGE)
        places = Sites(parameter("log_eir"), parameter("treated"), groups.codes)
        return solve(self.model, parameter, places, log_eir_range)

    def incidence(self) -> Observations:
        table = self.data["incidence"]
        unit = table["site"] + ", age band " + table["age_band"].astype(str)
        methods = Groups.of(table["detection"])
        found = pt.stack([share_detected(method, self.parameter) for method in methods.labels])
        true_cases = table["person_years"].to_numpy() * self.mean("clinical_incidence", table)
        return Observations(
            kind="incidence",
            table=table,
            count="cases",
            denominator="person_years",
            labels=self.labels(table, row_labels(table), unit, "clinical_incidence"),
            family=PoissonGamma(Groups.of(unit).codes),
            moments=self.with_effect(found[methods.codes] * true_cases, "alpha_c", "sigma_c"),
            has_effect=self.parameter.settings["sigma_c"] != 0,
        )

    def prevalence(self) -> Observations:
        if self.model.options["rdt"] == "refused":
            refuse_rdt_rows(self.data, f"Use the model {RDT_MODEL} (or copy its option and priors)")
        table, notes = pooled_rows(self.data["prevalence"])
        self.notes += notes
        partner = microscopy_partners(table)
        if self.model.options["pcr"] != "independent":
            self._check_pairs(table, partner)
        table = table.reset_index(drop=True)

        if both := np.count_nonzero(microscopy_partners(table, "rdt") >= 0):
            self.notes.append(
                f"{both} RDT rows are of people who also had microscopy. The two tests are taken "
                "as independent, which overstates what those surveys say of their EIRs."
            )
        rows = row_labels(table, "test")

        by_test = table.groupby("test")
        shares = pt.concatenate(
            [
                share_positive(str(test), partial(self.mean, table=rows), self.parameter)
                for test, rows in by_test
            ]
        )
        in_table_order = np.argsort(np.concatenate([rows.index for _, rows in by_test]))
        return Observations(
            kind="prevalence",
            table=table,
            count="positive",
            denominator="examined",
            labels=self.labels(table, rows, _same_people(table, rows), table["test"]),
            family=self._positives(table["examined"].to_numpy(), partner),
            moments=Moments(
                shares[in_table_order], self.parameter("inv_theta"), 0.0, self.parameter("sigma_p")
            ),
            has_effect=self.parameter.settings["sigma_p"] != 0,
        )

    def infectivity(self) -> Observations:
        table = self.data["infectivity"]
        rows = row_labels(table)
        return Observations(
            kind="infectivity",
            table=table,
            count="infected",
            denominator="fed",
            labels=self.labels(table, rows, rows, "infectivity"),
            family=self._binomial("inv_theta_I")(table["fed"].to_numpy()),
            moments=Moments(self.mean("infectivity", table), self.parameter("inv_theta_I")),
            has_effect=False,
        )

    def with_effect(self, expected: Tensor, dispersion: str, spread: str) -> Moments:
        """Return the moments of rates that each study multiplies by exp(u), u ~ Normal(m, sigma).

        Eq. 10 has m = -sigma^2 / 2, which makes that factor average 1. The text has m = 0.
        """
        sigma = self.parameter(spread)
        mean = 0.0 if self.model.options["effect_mean"] == "zero" else -(sigma**2) / 2
        return Moments(expected, self.parameter(dispersion), mean, sigma)

    def _binomial(self, dispersion: str) -> type[Binomial]:
        return Binomial if self.parameter.settings[dispersion] == 0 else BetaBinomial

    def _positives(self, examined: Indices, slide_row: Indices) -> Binomial:
        """Return the family of prevalence, given each PCR row's microscopy row, or -1."""
        family = self._binomial("inv_theta")
        pcr_rows = np.flatnonzero(slide_row >= 0)
        if self.model.options["pcr"] == "independent" or not pcr_rows.size:
            return family(examined)
        if self.model.options["pcr"] == "paired":
            return family(examined, beyond=slide_row)
        pcr_row = np.full(len(examined), -1)
        pcr_row[slide_row[pcr_rows]] = pcr_rows
        return family(examined, within=pcr_row)

    def mean(self, name: str, table: pd.DataFrame) -> Tensor:
        """Return a quantity per person, for each row's site and ages."""
        site = self._sites.index.get_indexer(pd.Index(table["site"]))
        ages = table["age_from"].to_numpy(), table["age_to"].to_numpy()
        return self._equilibrium.mean(name, site, *ages)

    def labels(
        self,
        table: pd.DataFrame,
        row: "pd.Series[str]",
        unit: "pd.Series[str]",
        measure: "str | pd.Series[str]",
    ) -> pd.DataFrame:
        """Return the labels that `Observations` needs, for rows by site and age."""
        study = table["site"].map(self._sites["study"])
        stratum = age_strata(table)
        return pd.DataFrame(
            {"row": row, "unit": unit, "study": study, "measure": measure, "stratum": stratum}
        )

    def _check_pairs(self, table: pd.DataFrame, partner: Indices) -> None:
        positive = table["positive"].to_numpy()
        faults = [
            f"{self.data.locate('prevalence', index)}: {count} are positive by PCR, but "
            f"{positive[slide]} of the same people by microscopy."
            for index, count, slide in zip(table.index, positive, partner, strict=True)
            if slide >= 0 and count < positive[slide]
        ]
        if faults:
            remedy = (
                "Paired PCR must find everyone whom microscopy finds. Count those positive by "
                "either test in the PCR row, or set the option pcr=independent."
            )
            raise DataError("\n  ".join([remedy, *faults]))


def _same_people(table: pd.DataFrame, rows: "pd.Series[str]") -> "pd.Series[str]":
    """Name all tests of the same people as one unit, whatever the options, so that fits compare."""
    names, leader = rows.to_numpy(dtype=object, copy=True), np.arange(len(table))
    for test in ("pcr", "rdt"):
        partner = microscopy_partners(table, test)
        names[partner[partner >= 0]] += f" and {test}"
        leader = np.where(partner >= 0, partner, leader)
    return pd.Series(names[leader])
