import pandas as pd
import pytest

from malariafit.workflow.read import read

SITES = "site,eir,eir_category,treatment_rate\na,20,1,0.4\n"
PREVALENCE = "site,age_from,age_to,test,positive,examined\na,0,5,pcr,7,50\n"
INFECTIVITY = "site,age_from,age_to,infected,fed\na,0,5,2,30\n"


def test_files_are_recognised_by_their_columns(save, tmp_path):
    for number, content in enumerate([INFECTIVITY, PREVALENCE, SITES]):
        save(content, f"site export {number}.csv")
    data = read(tmp_path)
    assert list(data) == ["sites", "prevalence", "infectivity"]
    assert data.name == tmp_path.name


def test_other_files_in_a_folder_are_skipped_and_tabular_ones_noted(save, tmp_path):
    save(PREVALENCE)
    for name in "SOURCES.md", "README.txt", "truth.csv", "~$book.xlsx", "._prevalence.csv":
        save(SITES, name)
    save("item,cost\nslides,4\n", "budget.csv")
    data = read(tmp_path)
    assert list(data) == ["prevalence"]
    assert [note.split(" it,")[0] for note in data.notes] == ["budget.csv: skipped"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("incidence.csv", ""),
        ("Incidence.csv", "a,b\n1,2\n"),
        ("cohort.csv", "site,age_from,age_to,cases\na,0,5,3\n"),
        ("sites.xls", b"\xd0\xcf\x11\xe0\x00"),
        ("field.xlsx", b"PK\x03\x04"),
        ("prevalence copy.csv", PREVALENCE),
    ],
)
def test_a_file_meant_as_a_table_is_never_skipped(save, refusal, tmp_path, name, content):
    save(PREVALENCE)
    save(content, name)
    assert name in refusal(tmp_path)


def test_keywords_and_mappings_take_frames_and_paths(save):
    frame = pd.read_csv(save(PREVALENCE))
    by_keyword = read(sites=save(SITES, "x.csv"), prevalence=frame)
    assert list(by_keyword) == ["sites", "prevalence"]
    assert read({"Sites": save(SITES, "y.csv")}, frame) == by_keyword


def test_a_misspelt_table_name_gets_a_suggestion(save, refusal):
    assert "Did you mean 'prevalence'?" in refusal(prevalance=save(PREVALENCE))


def test_nothing_to_read_is_an_error(save, refusal, tmp_path):
    assert "no such file or folder" in refusal(tmp_path / "absent.csv")
    assert "Found no table" in refusal(tmp_path)
    assert "header but no rows" in refusal(save(PREVALENCE.splitlines()[0]))
    assert "which table it is" in refusal(save("a,b\n1,2\n", "x.csv"))
