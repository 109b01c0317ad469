import pandas as pd
import pytest

from malariafit.errors import DataError
from malariafit.workflow.convert import convert

ATLAS = pd.DataFrame(
    {"country_id": ["ZZZ"], "citation1": "A (2009)", "examined": 200, "pf_pos": 25}
).assign(lower_age=6, upper_age=59)


@pytest.mark.parametrize(("upper_age", "end"), [("included", 5), ("excluded", 59 / 12)])
def test_the_atlas_may_give_ages_in_months(upper_age, end):
    frame = ATLAS.rename(columns={age: f"{age} (months)" for age in ("lower_age", "upper_age")})
    table = convert(frame, source="map", upper_age=upper_age)["prevalence"]
    assert table[["age_from", "age_to"]].iloc[0].tolist() == [0.5, end]


def test_a_percentage_in_the_atlas_is_not_taken_for_a_count():
    with pytest.raises(DataError, match="pf_pos"):
        convert(ATLAS.rename(columns={"pf_pos": "pf_pos (%)"}), source="map")


def test_the_atlas_is_found_beside_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "export.xlsx") as book:
        pd.DataFrame({"About": ["Downloaded in May"]}).to_excel(book, sheet_name="Notes")
        ATLAS.to_excel(book, sheet_name="Surveys", index=False)
    assert convert(path, source="map")["prevalence"]["positive"].tolist() == [25]


def test_a_routine_population_may_be_in_thousands():
    frame = pd.DataFrame({"place": ["Hill"], "year": 2023, "cases": 240, "people (000s)": 1.5})
    band = {"age_from": 0, "cases": "cases", "population": "people (000s)"}
    mapping = {"site": "place", "period": "year", "blank": "zero", "bands": [band]}
    table = convert(frame, source="routine", mapping=mapping)["incidence"]
    assert table["person_years"].tolist() == pytest.approx([1500])
