import pandas as pd
import pytest

from malariafit.workflow.read import read

AGES = {"site": "a", "age_from": 0, "age_to": 5}
COUNTS = AGES | {"admissions": 3, "person_years": 250}
GOOD = {
    "admissions": COUNTS,
    "ward_admissions": COUNTS | {"ward": "w", "travel_hours": 1.5},
    "admission_rates": AGES | {"admissions_per_1000_py": 23.3},
    "patients": {
        "age": 1.5,
        "severe anaemia": "Yes",
        "cerebral malaria": False,
        "respiratory distress": 1.0,
        "died": "no",
    },
}


def table(name, *changes):
    return {name: pd.DataFrame([GOOD[name] | change for change in changes or [{}]])}


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("admissions", {"person_years": 0}, "person_years is 0, but must be more than 0"),
        ("admissions", {"person_years": None}, "person_years is missing"),
        ("ward_admissions", {"travel_hours": -1}, "travel_hours is -1, but must be at least 0"),
        ("ward_admissions", {"travel_hours": 2}, "travel_hours is 2, but 1.5 in row 2"),
        ("ward_admissions", {"ward": "x", "travel_hours": None}, "travel_hours is missing"),
        ("admission_rates", {"admissions_per_1000_py": 0}, "admissions_per_1000_py is 0, but"),
        ("patients", {"died": 2}, "died is 2, but must be at most 1"),
        ("patients", {"died": -1}, "died is -1, but must be at least 0"),
        ("patients", {"died": "maybe"}, "died is 'maybe', not a usable number. Give 1 or yes"),
        ("patients", {"died": None}, "died is missing"),
    ],
)
def test_a_bad_cell_is_one_problem_named_by_row(refusal, name, change, fault):
    assert refusal(table(name, {}, change)).startswith(f"1 problem in {name}\n  row 3: {fault}")


def test_wards_of_one_name_in_different_sites_are_different_wards():
    others = {"site": "b", "travel_hours": 4}, {"site": "c", "ward": None, "travel_hours": None}
    wards = read(table("ward_admissions", {}, *others))["ward_admissions"]
    assert wards["ward"].tolist() == ["w", "w", "c"]
    assert wards["travel_hours"].fillna(-1).tolist() == [1.5, 4, -1]


def test_patients_need_no_site_and_may_say_yes_or_no():
    data = read(table("patients", {}, {"site": "elsewhere"}), sites=pd.DataFrame({"site": ["a"]}))
    assert data["patients"].iloc[0].tolist() == ["", 1.5, 1, 0, 1, 0]
    assert data["patients"]["died"].dtype == "int64"
