"""Expected values are from 30-digit arithmetic and stiff solvers, outside the project."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.integrate import solve_ivp
from support import evaluate

import malariafit as mf
from malariafit.biology.two_infections import AgeProfile
from malariafit.specification.settings import point_values

VALUES = point_values(mf.model("aguas2008"))
CLINICAL_AT_AGES = {  # 0.5, 1, 2, 5 and 10 years
    0.14: [0.000669630227, 0.00128670801, 0.00237217966, 0.00470031276, 0.00675958119],
    6.70: [0.0289103442, 0.0440239672, 0.0448494277, 0.0283144271, 0.021765865],
    71.02: [0.116425449, 0.0293679579, 0.00919214492, 0.00447263238, 0.00302797535],
}


def medians(quantity, **settings):
    return mf.predict("aguas2008", **settings).query("quantity == @quantity")["median"].to_numpy()


def test_the_age_profiles_are_right():
    ages = np.add.outer([0.5, 1, 2, 5, 10], [-1e-4, 1e-4]).ravel()
    found = medians("clinical_prevalence", lambda_0=[*CLINICAL_AT_AGES], ages=ages)
    np.testing.assert_allclose(
        found.reshape(3, -1)[:, ::2], [*CLINICAL_AT_AGES.values()], rtol=1e-3
    )
    under_ten = medians("prevalence", lambda_0=[*CLINICAL_AT_AGES], ages=[0, 10])
    np.testing.assert_allclose(under_ten, [0.00568350598, 0.44203228, 0.868801654], rtol=1e-6)


@pytest.mark.parametrize("lambda_0", [0.14, 20, 150])
def test_a_fits_coarser_steps_are_within_a_thousandth(lambda_0):
    def slopes(age, state):
        force, (s, i1, r, i2) = lambda_0 * (1 - 0.99 * np.exp(-0.14 * age)), state[:4]
        leaving = [force * s - 14.12 * i1, 14.12 * i1 + 2.23 * i2 - (force + 1.07) * r]
        sums = np.exp(-0.02 * age) * np.array([1, i1, force * s])
        return [1.07 * r - force * s, *leaving, force * r - 2.23 * i2, *sums]

    edges = np.array([1 / 12, 1, 5, 10, 40])
    sums = np.diff(
        solve_ivp(slopes, (0, 40), np.eye(7)[0], "Radau", edges, rtol=1e-9, atol=1e-12).y[4:]
    )
    bands, steps = (
        np.column_stack([edges[:-1], edges[1:]]),
        mf.model("aguas2008").options["age_steps"],
    )
    profile = AgeProfile.of(
        pt.constant([float(lambda_0)]),
        lambda n: pt.constant(VALUES[n]),
        np.zeros(4, int),
        bands,
        steps,
    )
    found = evaluate([profile.clinical, profile.incidence])
    np.testing.assert_allclose(found, sums[1:] / sums[0], rtol=1e-3)


def test_table_1_is_reproduced():
    table = mf.bistability(by="sites").set_index("site")
    foi = [0.12, 4.26, 5.87, 13.10, 17.40, 41.35, 43.94, 62.21]
    np.testing.assert_allclose(table["mean_foi"], foi, atol=0.025)
    beta = [6.99, 8.48, 15.52, 19.77, 43.66, 46.25, 64.53]
    np.testing.assert_allclose(table["beta"][1:], beta, atol=0.03)
    np.testing.assert_allclose(
        table["r0"][1:], [0.49, 0.60, 1.10, 1.40, 3.08, 3.27, 4.56], atol=0.01
    )
    assert table["state"].tolist() == ["unstable", "bistable", "bistable", *["endemic"] * 5]


@pytest.mark.parametrize(
    ("phi", "expected"),
    [
        (0.5, [0.618067306, 8.739471707, 0.9678274288, 0.1920648648]),
        (1, [0.3510218691, 4.963449229, 1.26159378, 0.2541768278]),
        (2, [0.1863245792, 2.63462955, 1.412635469, 0.283785235]),
    ],
)
def test_the_fold_is_right(phi, expected):
    fold = mf.bistability(values={"phi": phi})
    np.testing.assert_allclose(fold.iloc[0, :4].astype(float), expected, atol=1e-8, rtol=0)


def test_the_bistable_window_and_the_least_infectivity_with_a_fold():
    window = mf.bistability()[["lambda_0_from", "lambda_0_to"]].iloc[0]
    np.testing.assert_allclose(window, [1.439764656, 13.35205516], rtol=1e-8)
    found = [mf.bistability(values={"phi": phi})["has_fold"].item() for phi in (0.171406, 0.171407)]
    assert found == [False, True]
    region = mf.bistability(by="region")
    assert (region["r0_fold"].notna() == (region["phi"] > 0.1714066)).all()


def test_equilibria_are_stable_above_the_fold_and_not_below():
    branches = mf.bistability(by="branches")
    away = branches[(branches["mean_foi"] - 1.26159378).abs() > 1e-6]
    assert (away["stable"] == (away["mean_foi"] > 1.26159378)).all()
    at_bakau = np.interp(0.122675, branches["mean_foi"], branches["growth_rate"])
    assert at_bakau == pytest.approx(0.6847, abs=2e-4)


@pytest.mark.parametrize(("cured_to", "may_miss"), [("R", 0.00284), ("S", 0.0351)])
def test_mass_treatment_eliminates_only_beyond_its_threshold(cured_to, may_miss):
    coverage = 1 - may_miss * np.array([1.02, 0.98])
    table = mf.bistability(
        by="treatment", lambda_0=4.86, coverage=coverage, cured_to=cured_to, years=60
    )
    ends = table.query("years == 60")["prevalence"]
    np.testing.assert_allclose(ends, [0.609234566, 0], atol=1e-5)


def test_foni_kansala_must_go_far_below_its_unstable_equilibrium():
    branches = mf.bistability(by="branches").query("not stable").sort_values("beta")
    unstable = np.interp(6.990041662, branches["beta"], branches["prevalence"])
    assert unstable == pytest.approx(0.042, abs=5e-4)
    table = mf.bistability(by="treatment", lambda_0=4.86, coverage=1 - 0.00284)
    assert table["prevalence"][0] == pytest.approx(0.0017, abs=5e-5)


@pytest.mark.parametrize(("state", "least"), [("I2", [0.0572, 0.0230]), ("I1", [0.210, 0.0960])])
def test_malaria_comes_back_only_if_enough_is_imported(state, least):
    shares = least[0] * np.array([0.98, 1.02])
    table = mf.bistability(
        by="importation", lambda_0=[4.86, 6.70, 14.96], imported=shares, imported_as=state, years=99
    )
    ends = table.query("years == 99")
    np.testing.assert_allclose(ends["threshold"][::2], [*least, 0], rtol=0.004)
    np.testing.assert_allclose(ends["prevalence"][:2], [0, 0.609234566], atol=1e-5)
    assert "imported" in mf.plots.bistability(table).legends[0].get_texts()[0].get_text()


@pytest.mark.parametrize("phi", [0.5, 1])
def test_each_infection_replaces_itself_at_the_apparent_r0(phi):
    sites = mf.bistability(by="sites", values={"phi": phi}).set_index("site")
    uninfected = 1 - 0.02466998597 - 0.5845645803
    assert sites["apparent_r0"]["Foni Kansala"] * uninfected == pytest.approx(1)


def test_a_course_that_the_solver_gives_up_on_is_an_error(monkeypatch):
    def failing(_, span, start, *method, **settings):
        return solve_ivp(lambda _, y: 10 * y**2, span, start)  # it reaches infinity within a year

    monkeypatch.setattr("malariafit.analyses.bistability_courses.solve_ivp", failing)
    with pytest.raises(mf.ModelError, match="could not be solved"):
        mf.bistability(by="treatment", lambda_0=4.86)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"values": {"tau1": 3}}, "Did you mean 'tau_1'"),
        ({"values": {"tau_1": -3}}, "must be above 0"),
        ({"values": {"eta": 0.5}}, "can be set here"),
        ({"source": "griffin2014"}, "not the two-infection model"),
        ({"by": "treatment", "coverage": 99}, "99% is 0.99"),
        ({"by": "importation", "imported": 5}, "1% is 0.01"),
        ({"by": "importation", "imported_as": "R"}, "imported_as"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mf.InputError, match=message):
        mf.bistability(**settings)
