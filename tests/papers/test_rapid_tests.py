import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import REFERENCE, small_tables

import malariafit as mf
from malariafit.inference.at_draws import Predictor
from malariafit.modelling.model import paper_of
from malariafit.specification.settings import point_values


def with_rapid_tests():
    """The first new row is of the people who also had microscopy and PCR."""
    data = small_tables()
    rapid = data["prevalence"][1:3].assign(test="rdt", positive=[35, 60], examined=[120, 80])
    surveys = pd.concat([data["prevalence"], rapid])
    return mf.read(sites=data["sites"], prevalence=surveys)


def test_rapid_tests_are_refused_by_row_until_their_link_is_switched_on():
    with pytest.raises(mf.DataError, match=r"RDT.*row 8.*row 9.*Use the model griffin2014_rdt"):
        mf.check(with_rapid_tests(), model="griffin2014")


def test_the_link_is_linear_in_the_logit_and_the_same_people_are_one_unit():
    model = mf.model("griffin2014_rdt")
    problem = paper_of(model).problem(model, with_rapid_tests())
    values = point_values(model) | {"rdt_intercept": 0.5, "rdt_slope": 0.7}
    values |= {"log_eir": np.log([4, 30, 170]), "treated": [0.1, 0.55]}
    (predicted,) = Predictor(problem)({name: np.array([values[name]]) for name in problem.priors})
    slides = mf.equilibrium([4, 30], treated=0.1, ages=[2, 10])["microscopy"]
    expected = special.expit(0.5 + 0.7 * special.logit(slides))
    np.testing.assert_allclose(predicted.moments.expected[0, -2:], expected, atol=0.002)
    units = predicted.observations.labels["unit"]
    assert units[[0, 1, 6]].tolist() == ["Manhiça, 2-10 y, microscopy and pcr and rdt"] * 3
    assert units.nunique() == 6
    assert "1 RDT rows are of people who also had microscopy" in problem.notes[0]


def test_a_fit_from_before_the_link_opens_with_it_off():
    model = mf.model(REFERENCE / "format1.nc")
    assert model.options["rdt"] == "refused"
    assert "rdt_slope" not in model.priors


def test_a_lone_prevalence_table_gets_sites_with_vague_priors():
    surveys = mf.read(prevalence=small_tables()["prevalence"])
    built = mf.model("griffin2014").build(surveys)
    assert built.coords["site"] == ("Manhiça", "B/north", "007")
