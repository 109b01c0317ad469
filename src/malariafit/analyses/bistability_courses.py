"""The two-infection model through time, after a mass treatment or an importation."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.integrate import solve_ivp
from scipy.optimize import bisect

from malariafit.arrays import Floats
from malariafit.biology.two_infections import STATES, WithoutAge, generator, mean_over_ages
from malariafit.errors import ModelError
from malariafit.programs.interpreter import interpret

_SETTLED_YEARS, _EXTINCT_PREVALENCE = 1000.0, 1e-9

type Values = Mapping[str, Floats]


def linear_parts(point: Values) -> tuple[Floats, Floats]:
    """Return the generator at no force of infection, and its derivative in that force."""
    at = [generator(force, lambda name: pt.constant(point[name].item())) for force in (0.0, 1.0)]
    none, one = interpret([], at)()
    return none, one - none


class _Courses:
    """The shares x in each state, followed through time at a site's beta.

    With G_0 and G_1 the `linear_parts`, and w = (0, 1, 0, phi)::

        x' = births + x (G_0 + Lambda G_1),    Lambda = beta x . w
    """

    def __init__(self, point: Values) -> None:
        self._resting, self._per_force = linear_parts(point)
        self._infectivity = np.array([0, 1, 0, point["phi"].item()])
        self._births = np.eye(4)[0] * point["mu"]

    def follow(self, site: str, beta: float, start: Floats, years: Floats) -> pd.DataFrame:
        """Return the shares in each state, and the prevalence, at each of these times."""
        course = solve_ivp(
            self._rates, (0, years[-1]), start, "LSODA", years, args=(beta,), rtol=1e-9, atol=1e-14
        )
        if not (course.success and np.isfinite(course.y).all()):
            raise ModelError(
                f"The years that follow could not be solved for {site}: {course.message} "
                "Check that the rates are per year, or follow fewer years."
            )
        table = pd.DataFrame({"years": years})
        table[list(STATES)] = course.y.T.clip(min=0)
        return table.assign(prevalence=table["I1"] + table["I2"])

    def _rates(self, _: float, shares: Floats, beta: float) -> Floats:
        force = beta * (shares @ self._infectivity)
        return np.asarray(self._births + shares @ (self._resting + force * self._per_force))


def after_treatment(
    point: Values, lambda_0: Mapping[str, float], coverage: Floats, cured_to: str, years: Floats
) -> pd.DataFrame:
    """Follow each site from its equilibrium, less the infections cured."""
    equilibria, courses, tables = WithoutAge(point.__getitem__), _Courses(point), []
    for (site, adult), cured in product(lambda_0.items(), coverage):
        force = adult * mean_over_ages(point.__getitem__)
        start = np.ravel(equilibria.states(force))
        start[STATES.index(cured_to)] += cured * start[1::2].sum()
        start[1::2] *= 1 - cured
        course = courses.follow(site, equilibria.beta(force).item(), start, years)
        tables.append(pd.DataFrame({"site": site, "coverage": cured}, course.index).join(course))
    return pd.concat(tables, ignore_index=True)


def after_importation(
    point: Values, lambda_0: Mapping[str, float], imported: Floats, state: str, years: Floats
) -> pd.DataFrame:
    """Follow each site from having no malaria and no immunity, once a share are infected."""
    equilibria, courses, tables = WithoutAge(point.__getitem__), _Courses(point), []

    def start(share: float) -> Floats:
        return np.asarray((1 - share) * np.eye(4)[0] + share * np.eye(4)[STATES.index(state)])

    def outcome(share: float, site: str, beta: float) -> float:
        """Return 1 if malaria stays, and -1 if it dies out."""
        end = courses.follow(site, beta, start(share), np.array([_SETTLED_YEARS]))
        return 1.0 if end["prevalence"].item() > _EXTINCT_PREVALENCE else -1.0

    for site, adult in lambda_0.items():
        force = adult * mean_over_ages(point.__getitem__)
        beta = equilibria.beta(force).item()
        if equilibria.r0(force).item() >= 1:
            threshold = 0.0
        elif outcome(1, site, beta) < 0:
            threshold = np.nan
        else:
            threshold = bisect(outcome, 0, 1, args=(site, beta), rtol=1e-3)
        for share in imported:
            course = courses.follow(site, beta, start(share), years)
            labels = {"site": site, "imported": share, "threshold": threshold}
            tables.append(pd.DataFrame(labels, course.index).join(course))
    return pd.concat(tables, ignore_index=True)
