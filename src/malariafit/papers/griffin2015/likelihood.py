"""The 2015 likelihoods: admissions from wards (dataset A), from sites (B), and published rates."""

import dataclasses

import numpy as np
import pandas as pd

from malariafit.biology.severe import ASSOCIATION, FATALITIES, SYMPTOM_PARAMETERS, reaching_hospital
from malariafit.inference.problem import Problem
from malariafit.inference.warps import NearZero
from malariafit.likelihoods.families import LogNormalRate, PoissonGamma
from malariafit.likelihoods.labels import age_label, row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.papers.griffin2014.likelihood import Builder
from malariafit.papers.griffin2015 import patients

# The age groups whose wards share one gamma factor.
_BLOCK_EDGES_YEARS = np.array([*range(11), 15, 20, 40, 100])


class SevereBuilder(Builder):
    def problem(self) -> Problem:
        problem = dataclasses.replace(
            super().problem(),
            warps=(NearZero("u_V", 1.0), NearZero("sigma_V", 0.05)),
            scanned=("log_eir",),
        )
        if "patients" not in self.data:
            return problem
        curves = (each.name for each in (*SYMPTOM_PARAMETERS, ASSOCIATION))
        return dataclasses.replace(
            problem,
            proportions=patients.fatality_counts(self.data["patients"]),
            resampled={"symptoms": tuple(name for name in curves if name not in FATALITIES)},
        )

    def observations(self) -> list[Observations]:
        tables = (self.ward_admissions, self.admissions, self.admission_rates, self.prevalence)
        found = [observe() for observe in tables if observe.__name__ in self.data]
        if "patients" in self.data:
            table = self.data["patients"]
            found += [patients.symptoms(self.model, self.parameter, table)]
            found += [patients.deaths(self.parameter, table)]
        return found

    def ward_admissions(self) -> Observations:
        table = self.data["ward_admissions"].rename(columns={"admissions": "admitted"})
        areas = Groups.of(table["site"])
        self.parameter.declare("scale", areas.labels)
        band = table.groupby(["site", "age_from", "age_to"], sort=False).ngroup().to_numpy()
        bands = table[~pd.Series(band).duplicated()]
        scale = self.parameter("scale")[areas.codes[bands.index]]
        expected = (scale * self.mean("severe_incidence", bands))[band]
        if table["travel_hours"].notna().any():
            hours, ward = np.unique(table["travel_hours"].fillna(0), return_inverse=True)
            expected *= reaching_hospital(hours, self.parameter)[ward]

        block = np.digitize(table["age_from"], _BLOCK_EDGES_YEARS[1:-1])
        ages = map(age_label, _BLOCK_EDGES_YEARS[block], _BLOCK_EDGES_YEARS[block + 1])
        unit = table["site"] + ", " + list(ages)
        has_wards = (table["ward"] != table["site"]).any()
        labels = self.labels(
            table, row_labels(table, *["ward"] * bool(has_wards)), unit, "ward_admissions"
        )
        return Observations(
            kind="ward_admissions",
            table=table,
            count="admitted",
            denominator="person_years",
            labels=labels.assign(band=row_labels(bands).to_numpy()[band]),
            family=PoissonGamma(Groups.of(unit).codes),
            moments=Moments(table["person_years"].to_numpy() * expected, self.parameter("alpha_V")),
            has_effect=False,
        )

    def admissions(self) -> Observations:
        table = self.data["admissions"]
        expected = table["person_years"].to_numpy() * self.mean("severe_incidence", table)
        rows = row_labels(table)
        return Observations(
            kind="admissions",
            table=table,
            count="admissions",
            denominator="person_years",
            labels=self.labels(table, rows, rows, "admissions"),
            family=PoissonGamma(np.arange(len(table))),  # a negative binomial
            moments=self.with_effect(expected, "alpha_V", "sigma_V"),
            has_effect=self.parameter.settings["sigma_V"] != 0,
        )

    def admission_rates(self) -> Observations:
        table = self.data["admission_rates"]
        rows = row_labels(table)
        return Observations(
            kind="admission_rates",
            table=table,
            count="admissions_per_1000_py",
            denominator=None,
            labels=self.labels(table, rows, rows, "admission_rates"),
            family=LogNormalRate(),
            moments=self.with_effect(
                1000 * self.mean("severe_incidence", table), "sigma_rate", "sigma_V"
            ),
            has_effect=self.parameter.settings["sigma_V"] != 0,
        )
