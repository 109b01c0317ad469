"""The rows of a reproduction, and the fits behind them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import pandas as pd

from malariafit.applications import fitting
from malariafit.applications.comparing import compare
from malariafit.applications.summaries import summary_table
from malariafit.errors import InputError, unwarned
from malariafit.inference.chains import SAMPLERS
from malariafit.inference.saved import Fit, checkpoint_path, open_fit, problems_of, record
from malariafit.papers.model import Model, paper_of
from malariafit.papers.model_files import as_model
from malariafit.progress import Progress
from malariafit.tables import Data

COLUMNS = (
    *("table", "evidence", "quantity", "method", "published", "published_low", "published_high"),
    *("value", "low", "high", "agrees", "converged", "remark"),
)

# Of a variant only a DIC or a few means are wanted, and there are dozens of variants.
_BRIEF = {"chains": 2, "tune": 300, "draws": 600}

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
        """Return a fit with default settings, but for any given."""
        name = re.sub(r"\W+", "_", f"{model.name} {data.name} {sampler}")
        if name not in self._fits:
            path = None if self.folder is None else self.folder / f"{name}.nc"
            self._fits[name] = self._kept(path, model, data) or self._sample(
                path, model, data, sampler, settings
            )
        return self._fits[name]

    def variant(self, model: Model, data: Data) -> Fit:
        """Return a shorter fit by NUTS, unless there is a full one already."""
        return self.fit(model, data, "nuts", **_BRIEF)

    def posterior(
        self,
        table: str,
        evidence: Evidence,
        model: Model,
        data: Data,
        names: Sequence[str] | None = None,
        *,
        chains: int = 2,
        thin: int | None = None,
    ) -> None:
        """Add each sampler's medians of the named parameters, or of all that were published.

        `chains` and `thin` are for Metropolis, which is slow.
        """
        settings = {"chains": chains, "thin": thin}
        for sampler in SAMPLERS:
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

    def _kept(self, path: Path | None, model: Model, data: Data) -> Fit | None:
        if path is None or not path.exists():
            return None
        try:
            fit = open_fit(path)
        except InputError:
            return None
        theirs = as_model(fit)
        is_same = (theirs.options, theirs.priors) == (model.options, model.priors)
        is_same &= fit.data == paper_of(model).completed(data)
        return (
            fit
            if is_same and fit.complete and record(fit)["sampling"]["seed"] == self.seed
            else None
        )

    def _sample(
        self, path: Path | None, model: Model, data: Data, sampler: str, settings: Mapping[str, Any]
    ) -> Fit:
        Progress(self.progress).say(f"Fitting {model.name} to {data.name} by {sampler}.")
        with unwarned():  # the rows say so
            if path is not None and checkpoint_path(path).exists():
                checkpoint_path(path).unlink()  # it may be of another model
            fit = fitting.fit(
                model,
                data,
                out=path,
                sampler=sampler,
                seed=self.seed,
                progress=self.progress,
                **settings,
            )
        if not fit.complete:
            raise KeyboardInterrupt
        return fit


def _with_interval(estimate: Estimate) -> tuple[float, ...]:
    values = [*estimate] if isinstance(estimate, Sequence) else [estimate, math.nan, math.nan]
    return tuple(map(float, values))
