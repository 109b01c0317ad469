"""The likelihoods of placental histology (2013) and of PCR and rapid tests (2020, eqs. 19-21)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from malariafit.arrays import Tensor
from malariafit.biology.pregnancy import rapid_tests
from malariafit.biology.pregnancy.fertility import Fertility
from malariafit.biology.pregnancy.lives import Cohorts
from malariafit.errors import DataError
from malariafit.inference.warps import NearZero, Pivot
from malariafit.likelihoods.families import Binomial, Multinomial
from malariafit.likelihoods.labels import numbered
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.ops.elementary import exp
from malariafit.papers.shared import Shared
from malariafit.papers.walker.eir_curves import EIR_RANGE, tabulated
from malariafit.papers.walker.fertility import schedules
from malariafit.papers.walker.outcomes import Design, Pregnancies, infection_parameters, women_at
from malariafit.specification.priors import LogNormal, Prior
from malariafit.tables.columns.gravidity import gravidity_label
from malariafit.tables.columns.histology import CLASSES, cells

_WARPS = (
    NearZero("tau_P", 1e-4),  # at that rate, 1% or so of pigment is lost by delivery
    Pivot("delta", "mu", 1),
    Pivot("pi_C", "psi_C", 2, direct=0.3),
    Pivot("pi_A", "psi_A", 2, direct=0.3),
    Pivot("xi", "nu", 6, direct=0.3),
)
_STRATA = {"first pregnancies": 1, "second": 2, "later": np.inf}


def observations(shared: Shared, tables: Sequence[str], eir_prior: Prior) -> list[Observations]:
    """Return the likelihoods of whichever of the tables the data have."""
    shared.warps += _WARPS
    shared.scanned += ["tau_A", "tau_C", "tau_P", "eir", "log_eir"]
    studies = _Studies(shared, tables)
    studies.give_eirs(eir_prior)
    found = [*studies.histology(), *studies.first_visits(), *studies.later_visits()]
    shared.doubts.append(studies.doubts)
    if not found:
        raise DataError("There is nothing to fit: later visits count only with rdt_positive.")
    return found


def exposed_sites(tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return the sites whose EIR the data bear on. Later visits say nothing of it."""
    return list(dict.fromkeys(site for rows in _untreated(tables) for site in rows["site"]))


def _untreated(tables: dict[str, pd.DataFrame]) -> list[pd.DataFrame]:
    """Return each table without its rows of later visits."""
    return [rows[rows["visit"] == 1] if "visit" in rows else rows for rows in tables.values()]


def later_rows(screening: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of later visits that have an RDT result for some infected woman."""
    return _with_rdt(screening[screening["visit"] > 1])


def _with_rdt(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["rdt_positive"].notna() & (rows["pcr_positive"] > 0)]


class _Studies:
    """The studies of pregnant women. Each kind of observation has a method."""

    def __init__(self, shared: Shared, names: Sequence[str]) -> None:
        self._shared, self._model, self._data = shared, shared.model, shared.data
        self.parameter = shared.parameter
        self._tables = {name: shared.data[name] for name in names if name in shared.data}
        self._sites = pd.Index(exposed_sites(self._tables))
        self._shares_sites = "log_eir" in self._model._paper.parameters  # in a joint model

    @cached_property
    def _fertility(self) -> list[Fertility]:
        return schedules(self._data, self._sites.tolist())

    def _at_sites(self, name: str) -> Tensor:
        """Return a parameter. Sites that other papers share have their EIR and treatment."""
        if not (self._shares_sites and name in ("eir", "treated")):
            return self.parameter(name)
        places, site = self._shared.places, self._shared.sites.index.get_indexer(self._sites)
        value = exp(places.log_eir[site]) if name == "eir" else places.treated[places.group[site]]
        return pt.specify_shape(value, len(site))

    def give_eirs(self, usual: Prior) -> None:
        if self._sites.empty or self._shares_sites:
            return
        prior = usual
        if "sites" in self._data:
            sites = self._shared.sites.loc[self._sites]
            prior = LogNormal(sites["log_eir_mean"], sites["log_eir_sd"])
            self._shared.notes.append(
                "The sites table gives only the EIRs. Treatment is the model's `treated`."
            )
        elif "eir" not in self.parameter.settings:
            self._shared.notes.append(
                f"There is no sites table, so each EIR has the prior {usual}."
            )
        self.parameter.declare("eir", self._sites.tolist(), prior)

    def histology(self) -> list[Observations]:
        """Return the likelihood of the numbers y in each class, among n placentas.

        With p the model's shares at delivery, at the site's EIR and the row's gravidities::

            (y_uninfected, y_acute, y_chronic, y_past) ~ Multinomial(n, p)

        Classes that a row counts together have their shares added up.
        """
        if "histology" not in self._tables:
            return []
        table = self._tables["histology"]
        parts = cells(table)
        row = parts["position"].to_numpy()
        includes = np.array([np.isin(CLASSES, classes) for classes in parts["classes"]])
        shares = (self._solved("histology", table).histology()[row] * includes).sum(axis=1)
        measure = parts["classes"].map(" or ".join)
        labels = _labels(table, "").iloc[row].reset_index(drop=True)
        long = table.iloc[row].reset_index(drop=True).assign(placentas=parts["count"])
        return [
            Observations(
                kind="histology",
                table=long,
                count="placentas",
                denominator="examined",
                labels=labels.assign(row=labels["row"] + ", " + measure, measure=measure),
                family=Multinomial(row, long["examined"].to_numpy()),
                moments=Moments(shares, 0.0),
                has_effect=False,
            )
        ]

    def first_visits(self) -> list[Observations]:
        """Return the likelihoods of y positive by PCR among n women, and z of those by RDT.

        With p the model's prevalence on the day of the visit, and s the mean sensitivity among
        infected women, whose odds the mechanism `rdt_odds` gives::

            y ~ Binomial(n, p)
            z ~ Binomial(y, s)
        """
        screening = self._tables.get("screening")
        if screening is None or (table := screening[screening["visit"] == 1]).empty:
            return []
        settings, day = self.parameter.settings, table["day"].to_numpy()
        read = infection_parameters(self._model)
        if self._shares_sites or any(isinstance(settings[name], Prior) for name in read):
            infected = self._solved("screening", table).infected(day)
        else:
            design = self._design("screening", table)
            infected = tabulated(self._model, self.parameter, self.parameter("eir"), *design, day)
            self._shared.limits["eir"] = 2 * EIR_RANGE[0], EIR_RANGE[1] / 2
        prevalence = infected.prevalence
        found = [_binomial("pcr", table, "pcr_positive", "tested", "pcr_first_visit", prevalence)]
        if not (tested := _with_rdt(table)).empty:
            sensitivity = infected.rdt_sensitivity(self._model, self.parameter)
            share = sensitivity[table.index.get_indexer(tested.index)]
            found.append(
                _binomial("rdt", tested, "rdt_positive", "pcr_positive", "rdt_first_visit", share)
            )
        return found

    def later_visits(self) -> list[Observations]:
        """Return the likelihood of z positive by RDT among y women positive by PCR.

        With g the gravidity, and x = 1 if PCR was positive at the last visit::

            z       ~ Binomial(y, q)
            logit q = logit (mean of s over the row's women) + w
            logit s = later_intercept + later_gravidity (g - 1) + later_previous x
            w       ~ Normal(0, sigma_later)       for each site, if there are several
        """
        screening = self._tables.get("screening")
        if screening is None or (table := later_rows(screening)).empty:
            return []
        self._shared.notes.append(
            "Later visits give only the RDT's sensitivity, as treatment sets their prevalence."
        )
        sites = pd.Index(table["site"].unique())
        fertility = schedules(self._data, sites)
        cohorts = self._cohorts("screening", table, sites, fertility)
        pregnancies = np.array([each.pregnancies.sum(axis=1) for each in fertility])
        weights = cohorts.weights(fertility)
        weights *= pregnancies[cohorts.site, : weights.shape[1]]
        by_gravidity = rapid_tests.at_later_visits(weights.shape[1], self.parameter)
        fresh, again = ((weights * by_gravidity[:, n]).sum(axis=1) for n in range(2))
        was_positive: Tensor = (table["previous_pcr"] == "positive").to_numpy(float)
        if (unknown := (table["previous_pcr"] == "unknown").to_numpy()).any():
            was_positive = was_positive + unknown * self.parameter("previous_share")
        # A lone site's effect cannot be told from the intercept.
        has_effects = len(sites) > 1 and self.parameter.settings["sigma_later"] != 0
        return [
            _binomial(
                "later_rdt",
                table.rename(columns={"rdt_positive": "later_rdt_positive"}),
                "later_rdt_positive",
                "pcr_positive",
                "rdt_later_visits",
                fresh + was_positive * (again - fresh),
                self.parameter("sigma_later") if has_effects else None,
            )
        ]

    def doubts(self, posterior: xr.Dataset) -> list[str]:
        """Return a warning if, at the medians, many women have too many exposures to count."""
        if self._sites.empty:
            return []
        medians = posterior.median(["chain", "draw"])
        values: dict[str, Any] = self.parameter.settings | {str(k): v for k, v in medians.items()}
        design = self._design("", pd.concat(_untreated(self._tables)))
        if self._shares_sites:
            logs = values["log_eir"]
            values["eir"] = np.exp(logs.sel(site=self._sites) if np.ndim(logs) else logs)
            values["treated"] = np.mean(values["treated"])
        return design.doubts(self._model, values, np.full(len(self._sites), values["eir"]))

    def _solved(self, name: str, table: pd.DataFrame) -> Pregnancies:
        design = self._design(name, table)
        women = women_at(self._model, self._at_sites, self._at_sites("eir"))
        return Pregnancies(self._model, self.parameter, women, *design)

    def _design(self, name: str, table: pd.DataFrame) -> Design:
        return Design(self._fertility, self._cohorts(name, table, self._sites, self._fertility))

    def _cohorts(
        self, name: str, table: pd.DataFrame, sites: pd.Index, fertility: Sequence[Fertility]
    ) -> Cohorts:
        site = sites.get_indexer(pd.Index(table["site"]))
        cohorts = Cohorts(site, *table[["gravidity_from", "gravidity_to"]].to_numpy().T)
        unreached = ~cohorts.weights(fertility).any(axis=1)
        if unreached.any():
            remedy = (
                "With these fertility rates no woman reaches the gravidity of some rows. Merge "
                "them with lower ones, as in 5+, or give a fertility table that reaches them."
            )
            rows = (self._data.locate(name, position) for position in table.index[unreached])
            raise DataError("\n  ".join([remedy, *rows]))
        return cohorts


def _binomial(
    kind: str,
    table: pd.DataFrame,
    count: str,
    trials: str,
    measure: str,
    share: Tensor,
    effect_sd: Tensor | None = None,
) -> Observations:
    table = table.reset_index(drop=True)
    return Observations(
        kind=kind,
        table=table,
        count=count,
        denominator=trials,
        labels=_labels(table, measure),
        family=Binomial(table[trials].to_numpy()),
        moments=Moments(share, 0.0, 0.0, 0.0 if effect_sd is None else effect_sd),
        has_effect=effect_sd is not None,
    )


def _labels(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    gravidity = table["gravidity_from"].combine(table["gravidity_to"], gravidity_label)
    names = table["site"] + ", gravidity " + gravidity.astype(str)
    if "visit" in table:
        after = (" after a " + table["previous_pcr"] + " PCR").where(
            table["previous_pcr"] != "unknown", ""
        )
        names += (", visit " + table["visit"].astype(str) + after).where(table["visit"] > 1, "")
    names = numbered(names, table)
    middle = (table["gravidity_from"] + table["gravidity_to"]) / 2
    stratum = pd.cut(middle, [0, *_STRATA.values()], labels=list(_STRATA))
    return pd.DataFrame(
        {
            "row": names,
            "unit": names,
            "study": table["site"],
            "measure": measure,
            "stratum": stratum,
        }
    )
