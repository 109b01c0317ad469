import csv
import io
import pickle

import pandas as pd
import pytest

from malariafit.errors import InputError
from malariafit.tables.data import Data
from malariafit.tables.safe_csv import to_csv
from malariafit.workflow.read import read

NAMES = ["=1+1", "'=x", "-a", "@b", "+1", "'t Zand", "NA", "007", 'a,"b"\nc', "#1", "Manhiça"]


@pytest.fixture
def data():
    sites = {"site": NAMES, "eir": 0.3, "eir_category": 1, "treatment_rate": 0.1}
    incidence = {"site": NAMES, "age": "1-11m", "cases": 3, "person_years": 1.125}
    return read(pd.DataFrame(sites), pd.DataFrame(incidence).assign(detection="daily"))


def test_written_tables_read_back_equal(data, tmp_path):
    data.write(tmp_path / "new" / "folder")
    again = read(tmp_path / "new" / "folder")
    assert again == data
    assert again["sites"]["site"].tolist() == NAMES
    assert (again.notes, again.simulated) == ((), False)


def test_any_one_file_of_simulated_data_says_so(data, tmp_path):
    Data(data, simulated=True).write(tmp_path)
    again = read(tmp_path / "incidence.csv")
    assert again.simulated
    pd.testing.assert_frame_equal(again["incidence"], data["incidence"])


def test_writing_beside_a_stale_table_is_refused(data, save, tmp_path):
    save("left from other data")
    with pytest.raises(InputError, match=r"already holds prevalence\.csv"):
        data.write(tmp_path)
    assert not (tmp_path / "sites.csv").exists()


def test_data_cannot_be_altered(data):
    frame = data["incidence"]
    copy = Data({"incidence": frame})
    frame.loc[0, "cases"] = 99
    assert data["incidence"].loc[0, "cases"] == copy["incidence"].loc[0, "cases"] == 3
    assert copy != Data({"incidence": frame})
    with pytest.raises(AttributeError):
        data.simulated = True


def test_data_can_be_sent_to_another_process(data):
    assert pickle.loads(pickle.dumps(data)) == data


def test_restored_data_name_rows_by_table(data):
    restored = Data(data, name="trial", simulated=True)
    assert restored.locate("sites", 0) == "sites, row 2"
    assert repr(restored) == "<Data 'trial' (simulated), rows: sites 11, incidence 11>"


def test_text_cannot_become_a_formula_and_numbers_are_untouched():
    frame = pd.DataFrame(
        {
            "=header": pd.Categorical(["=1+1", " @a", "a\r=b"]),
            "mixed": [-1, "-1+1", "-2.5"],
            "number": [-0.5, 1, None],
        }
    )
    assert list(csv.reader(io.StringIO(to_csv(frame)))) == [
        ["'=header", "mixed", "number"],
        ["'=1+1", "-1", "-0.5"],
        ["' @a", "'-1+1", "1.0"],
        ["a\n=b", "-2.5", ""],
    ]
