"""Sites that a formula pools: from their tables and priors to the arrays of their posterior."""

from collections.abc import Mapping
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import expit

from malariafit.analyses.transmission import site_tables
from malariafit.analyses.transmission.site_density import (
    LOG_EIRS,
    TREATED_LOGITS,
    Given,
    Posterior,
    Rows,
)
from malariafit.analyses.transmission.site_orbits import as_lines
from malariafit.arrays import Floats, Indices
from malariafit.errors import ModelError
from malariafit.ops.kernel import kernel_array
from malariafit.specification.priors import HalfNormal, LogNormal, Prior, Setting, length
from malariafit.specification.site_models import EIR, Design
from malariafit.tables.definitions.sites import has_measured_eir

_KNOTS = site_tables.LOG_EIR_KNOTS
_FROM_KNOTS = CubicSpline(_KNOTS, np.eye(len(_KNOTS)))(LOG_EIRS).astype(np.float32)
_FROM_LAYERS = site_tables.layer_weights(expit(TREATED_LOGITS)).T.astype(np.float32)
LEAST_SCATTER = 1e-7  # stands for a sigma_p or an inv_theta of 0


def given_biology(logits: site_tables.Singles, sigma_p: float, inv_theta: float) -> Given:
    """Return a draw of the biology, from its logits by (measure, knot, layer)."""
    return Given(
        _FROM_KNOTS @ logits @ _FROM_LAYERS,
        float(max(sigma_p, LEAST_SCATTER)),
        float(1 / max(inv_theta, LEAST_SCATTER)),
    )


class PooledSites:
    """`rows` has the numbers of a `site` and a `measure`, and effective `positive`, `examined`."""

    def __init__(
        self, sites: pd.DataFrame, rows: pd.DataFrame, design: Design, priors: Mapping[str, Setting]
    ) -> None:
        count, terms = len(sites), len(design.terms)
        self.study, self.group = (pd.factorize(sites[c])[0] for c in ("study", "treatment_group"))
        parts = [sparse.csr_array(np.column_stack([np.ones(count), design.columns]))]
        parts += [_indicators(g.codes, len(g.levels), g.slopes) for g in design.groupings]
        in_log_eir = sparse.hstack(parts, "csr")
        self.first_study = int(in_log_eir.shape[1])
        self.first_treated = self.first_study + int(self.study.max()) + 1
        self.first_sd = self.first_treated + int(self.group.max()) + 1
        self.size = self.first_sd + len(design.groupings)
        unread = sparse.csr_array((count, self.first_sd - self.first_study))
        self._in_log_eir = sparse.hstack([in_log_eir, unread], "csr")

        site, measure = (kernel_array(rows[name].astype("int64")) for name in ("site", "measure"))
        positive = _floats(rows["positive"])
        self.rows = Rows(
            site=site,
            measure=measure,
            study=self.first_study + self.study[site],
            group=self.first_treated + self.group[site],
            positive=positive,
            negative=_floats(rows["examined"]) - positive,
        )

        typical = _arguments(priors, EIR.typical, LogNormal, 1)
        means, sds = np.hstack([typical, _arguments(priors, EIR.ratio, LogNormal, terms)])
        levels = [len(grouping.levels) for grouping in design.groupings]
        sizes = [*[1] * len(sds), *levels, self.first_treated - self.first_study]
        groups = sites.drop_duplicates("treatment_group")
        self.posterior = Posterior(
            rows=self.rows,
            in_log_eir=as_lines(self._in_log_eir),
            measured=_floats(sites["log_eir_mean"]),
            measured_precision=_floats(has_measured_eir(sites) / sites["log_eir_sd"] ** 2),
            means=np.pad(means, (0, self.first_treated - len(means))),
            sd_of=np.repeat(np.arange(len(sizes)), sizes),
            fixed_sds=sds,
            sd_scales=_arguments(priors, EIR.sd, HalfNormal, len(levels))[0],
            treated_alpha=_floats(groups["treated_alpha"]),
            treated_beta=_floats(groups["treated_beta"]),
            log_information=np.full(self.first_treated, -np.inf),
            information_slope=np.zeros(self.first_treated),
        )
        self.is_deviation = self.posterior.sd_of >= len(sds)

    def start(self, rng: np.random.Generator) -> Floats:
        """Return a random position near a rough guess at the typical EIR."""
        posterior, position = self.posterior, rng.uniform(-0.5, 0.5, self.size)
        odds = (self.rows.positive.sum() + 0.5) / (self.rows.negative.sum() + 0.5)
        position[0] += np.log(10 * odds)
        position[: len(posterior.fixed_sds)] /= np.maximum(posterior.fixed_sds, 1)
        treated_odds = posterior.treated_alpha / posterior.treated_beta
        position[self.first_treated : self.first_sd] += np.log(treated_odds)
        position[self.first_sd :] += np.log(np.minimum(posterior.sd_scales, 2))
        return position

    def roots(
        self, curvature: Floats, by_log_eir: Floats, by_treated: Floats, sds: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """Return R and r, where R'R + diag(r^2) is about the precision of the `effects`."""
        rows, posterior, weight = self.rows, self.posterior, np.sqrt(curvature)
        of_rows = [
            sparse.diags_array(weight * by_log_eir) @ self._in_log_eir[rows.site],
            _indicators(rows.study, self.first_sd, weight),
            _indicators(rows.group, self.first_sd, weight * by_treated),
        ]
        of_eirs = sparse.diags_array(np.sqrt(posterior.measured_precision)) @ self._in_log_eir
        alpha, beta = posterior.treated_alpha, posterior.treated_beta
        of_priors = np.append(1 / sds, np.sqrt(alpha * beta / (alpha + beta + 1)))
        return sparse.vstack([reduce(add, of_rows), of_eirs], "csr"), of_priors


def _floats(column: pd.Series) -> Floats:
    return column.to_numpy(float, copy=True)


def _indicators(codes: Indices, width: int, values: Floats | None = None) -> sparse.csr_array:
    entries = np.ones(len(codes)) if values is None else values
    return sparse.csr_array((entries, (np.arange(len(codes)), codes)), (len(codes), width))


def _arguments(priors: Mapping[str, Setting], name: str, kind: type[Prior], count: int) -> Floats:
    """Return a prior's (argument, element) numbers."""
    prior = priors[name]
    if not isinstance(prior, kind) or length(prior) not in (None, count):
        raise ModelError(
            f"To pool sites, calibrate needs {name} to have a {kind.__name__} prior, of one value "
            f"or of {count}; not {prior}. `fit` takes any."
        )
    return np.array([np.broadcast_to(each, count) for each in vars(prior).values()], float)
