"""Several papers over one set of variables. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import small_tables

import malariafit as mf
from malariafit.inference.at_draws import Predictor
from malariafit.papers.base import joint_problem
from malariafit.papers.catalogue import PAPERS

BOTH = [PAPERS["griffin2014"], PAPERS["griffin2015"]]
ADMISSIONS = pd.DataFrame(
    {"site": ["007", "B/north"], "age_from": 0, "age_to": 5, "admissions": [30, 41]}
).assign(person_years=2000)


def expected_counts(problem, point):
    solved = Predictor(problem)(point)
    return {each.observations.kind: each.moments.expected for each in solved}


def test_two_papers_share_their_sites_and_predict_what_each_does_alone():
    tables = small_tables()
    data = mf.read(sites=tables["sites"], incidence=tables["incidence"], admissions=ADMISSIONS)
    model = mf.model("griffin2015")
    joint = joint_problem(BOTH, model, data)
    alone = [paper.problem(model, data) for paper in BOTH]
    assert joint.priors.keys() == alone[0].priors.keys() | alone[1].priors.keys()
    assert joint.notes == ()
    assert alone[0].notes == ("griffin2015 does not read the admissions table.",)

    point = {name: np.array([0.5]) for name in joint.priors}
    point |= {"log_eir": np.log([[3.0, 40, 150]]), "treated": np.array([[0.2, 0.5]])}
    together = expected_counts(joint, point)
    apart = expected_counts(alone[0], point) | expected_counts(alone[1], point)
    assert list(together) == ["incidence", "admissions"]
    for kind, counts in together.items():
        np.testing.assert_allclose(counts, apart[kind], rtol=1e-12, equal_nan=False)
    assert {each.name for each in joint.posterior().observed_RVs} == {"cases", "admissions"}


def test_a_table_that_two_papers_fit_is_not_counted_twice(small_data):
    with pytest.raises(mf.ModelError, match="prevalence data, which would count twice"):
        joint_problem(BOTH, mf.model("griffin2015"), small_data)
