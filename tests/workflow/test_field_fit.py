"""The default fit to the 47 field sites."""

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, needs_field_data, quiet

import malariafit as mf
from malariafit.inference.fit_file import problems_of

pytestmark = [needs_field_data, pytest.mark.long]


def test_it_converges(field_fit):
    table = mf.summary(field_fit)
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert field_fit.tree["sample_stats"]["diverging"].mean() < 0.001
    assert problems_of(field_fit) == []


def test_it_agrees_with_a_separate_implementation(field_fit):
    reference = pd.read_csv(REFERENCE / "griffin2014_posterior.csv", index_col="parameter")
    table = mf.summary(field_fit).set_index("parameter")
    assert set(table.index) == set(reference.index)
    distance = (table["median"] - reference["median"]).abs() / (
        reference["high"] - reference["low"]
    )
    assert distance.max() < 0.25
    published = ["published", "published_low", "published_high"]
    pd.testing.assert_frame_equal(table[published], reference[published], check_like=True)


def test_at_least_20_of_23_medians_are_inside_the_published_intervals(field_fit):
    table = mf.summary(field_fit)
    inside = table["median"].between(table["published_low"], table["published_high"]).sum()
    assert inside >= 20
    assert table.attrs["notes"][0].startswith(f"{inside} of 23 medians are inside")


def test_replicating_a_new_study_widens_the_bands(field_fit):
    own, new = (quiet(mf.ppc, field_fit, effects=effects, draws=500) for effects in ("own", "new"))
    assert len(own) == 192 + 234
    assert own["inside"].mean() > 0.9
    assert np.median((new["high"] - new["low"] + 1) / (own["high"] - own["low"] + 1)) > 1.3


def test_prevalence_rises_with_eir_and_treatment_lowers_it(field_fit):
    table = mf.predict(field_fit, eir=[1, 10, 100], treated=[0, 0.8], ages=[2, 10], draws=100)
    medians = table.query("quantity == 'microscopy'").pivot(
        index="eir", columns="treated", values="median"
    )
    assert (np.diff(medians, axis=0) > 0).all()
    assert (np.diff(medians, axis=1) < 0).all()
    assert table.attrs["notes"][:2] == [
        "infectivity uses the priors of c_D, c_U, gamma_I, which were not fitted.",
        "No interval is given where what drives it is fixed: severe_incidence.",
    ]
