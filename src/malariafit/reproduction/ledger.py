"""The rows of a reproduction, and the fits behind them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import pandas as pd

from malariafit.errors import unwarned
from malariafit.inference.fit_file import Fit, problems_of, record
from malariafit.inference.samplers.chains import Sampling
from malariafit.modelling.model import Model, paper_of
from malariafit.progress import Progress
from malariafit.tables.data import Data
from malariafit.workflow import fit as fitting
from malariafit.workflow import kept_fits
from malariafit.workflow.compare import compare
from malariafit.workflow.summary import summary_table

BOTH_SAMPLERS = ("nuts", "metropolis")
COLUMNS = (
    "table",
    "evidence",
    "quantity",
    "method",
    "published",
    "published_low",
    "published_high",
    "value",
    "low",
    "high",
    "agrees",
    "converged",
    "remark",
)

type Estimate = float | Sequence[float]  # a number, or one with its 95% interval


class Evidence(StrEnum):
    OWN = "the paper's data"
    PARTIAL = "part of its data"
    RECOMPUTED = "published parameters"
    SIMULATED = "SIMULATED data"
    NONE = "not possible"


@dataclass
class Ledger:
    """Gathers rows. Fits are kept in `folder`, and used again if nothing about them has changed."""

    folder: Path | None
    seed: int
    progress: bool
    rows: list[dict[str, Any]] = field(default_factory=list)
    _fits: dict[str, Fit] = field(default_factory=dict)

    def add(
        self,
        table: str,
        evidence: Evidence,
        quantity: str,
        published: Estimate = math.nan,
        found: Estimate = math.nan,
        *,
        tolerance: float | None = None,
        **more: Any,
    ) -> None:
        """Add a row, which agrees if either value is in the other's interval, as follows.

        A `tolerance` decides if there is one. Otherwise the published interval does, unless there
        is none or the published value was the truth of a simulation.
        """
        theirs, ours = _with_interval(published), _with_interval(found)
        point, (_, low, high) = ours[0], theirs
        if tolerance is not None:
            low, high = theirs[0] - tolerance, theirs[0] + tolerance
        elif evidence is Evidence.SIMULATED or math.isnan(low):
            point, (_, low, high) = theirs[0], ours
        agrees = None if math.isnan(point + low + high) else bool(low <= point <= high)
        numbers = dict(zip(COLUMNS[4:10], (*theirs, *ours), strict=True))
        where = {"table": table, "evidence": evidence.value, "quantity": quantity}
        blank = {"method": "", "converged": None, "remark": ""}
        self.rows.append(where | numbers | blank | {"agrees": agrees} | more)

    def impossible(self, table: str, quantity: str, reason: str) -> None:
        self.add(table, Evidence.NONE, quantity, remark=reason)

    def fit(self, model: Model, data: Data, sampler: str = "nuts", **settings: int | None) -> Fit:
        """Return a fit that ran until it converged, with default settings but for any given."""
        sampling = paper_of(model).sampling(sampler, self.seed, **({"chains": 4} | settings))
        if (fit := self._finished(model, data, sampling)) is None:
            fit = self._sample(model, data, sampling)
        self._fits[_file_name(model, data, sampling)] = fit
        return fit

    def posterior(
        self,
        table: str,
        evidence: Evidence,
        model: Model,
        data: Data,
        names: Sequence[str] | None = None,
        *,
        samplers: Sequence[str] = BOTH_SAMPLERS,
        chains: int = 2,
        thin: int | None = None,
    ) -> None:
        """Add each sampler's medians of the named parameters, or of all that were published.

        `chains` and `thin` are for Metropolis, which is slow: once for a likelihood is enough.
        """
        settings = {"chains": chains, "thin": thin}
        for sampler in samplers:
            fit = self.fit(model, data, sampler, **(settings if sampler == "metropolis" else {}))
            summary = summary_table(fit, local=True).to_dict("records")
            rows = {row["parameter"]: row for row in summary}
            for name in names or [name for name in rows if not math.isnan(rows[name]["published"])]:
                published = [rows[name][f"published{end}"] for end in ("", "_low", "_high")]
                found = [rows[name][column] for column in ("median", "low", "high")]
                self.add(table, evidence, name, published, found, **self.how(fit))

    def ranking(
        self,
        table: str,
        evidence: Evidence,
        fits: Mapping[str, Fit],
        published: Mapping[str, float],
    ) -> None:
        """Add each model's DIC less the first one's, beside the paper's difference."""
        with unwarned():
            scores = compare(fits, progress=self.progress).set_index("model")
        first = next(iter(fits))
        for name, fit in fits.items():
            theirs = published.get(name, math.nan) - published.get(first, math.nan)
            ours = scores["dic"][name] - scores["dic"][first]
            elpd = scores["elpd_loo"][name] - scores["elpd_loo"][first]
            remark = f"pD {scores['p_d'][name]:.1f}, elpd {elpd:+.1f}"
            self.add(table, evidence, f"ΔDIC: {name}", theirs, ours, remark=remark, **self.how(fit))

    @staticmethod
    def how(fit: Fit) -> dict[str, Any]:
        return {"method": record(fit)["sampling"]["sampler"], "converged": not problems_of(fit)}

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.rows, columns=list(COLUMNS))
        return table.astype({"agrees": object, "converged": object})

    def _finished(self, model: Model, data: Data, sampling: Sampling) -> Fit | None:
        name = _file_name(model, data, sampling)
        fit = self._fits.get(name)
        if fit is not None and kept_fits.is_fit_of(fit, model, data, sampling):
            return fit
        if self.folder is None:
            return None
        fit = kept_fits.kept_fit(self.folder / name, model, data, sampling)
        return fit if fit is not None and fit.complete else None

    def _sample(self, model: Model, data: Data, sampling: Sampling) -> Fit:
        Progress(self.progress).say(f"Fitting {model.name} to {data.name} by {sampling.sampler}.")
        with unwarned():  # the rows say so
            if self.folder is None:
                fit = fitting.fit_with(model, data, sampling, None, self.progress)
            else:
                path = self.folder / _file_name(model, data, sampling)
                fit = kept_fits.fit_once(path, model, data, sampling, self.progress)
        if not fit.complete:
            raise KeyboardInterrupt
        return fit


def _file_name(model: Model, data: Data, sampling: Sampling) -> str:
    return re.sub(r"\W+", "_", f"{model.name} {data.name} {sampling.sampler}") + ".nc"


def _with_interval(estimate: Estimate) -> tuple[float, ...]:
    values = [*estimate] if isinstance(estimate, Sequence) else [estimate, math.nan, math.nan]
    return tuple(map(float, values))
