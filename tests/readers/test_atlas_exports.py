"""The rows here are made up, in the layouts of the Malaria Atlas Project."""

import io
import os
from pathlib import Path

import pandas as pd
import pytest

from malariafit.errors import DataError
from malariafit.workflow.convert import convert
from malariafit.workflow.read import read

SURVEYS = Path(os.environ.get("MALARIAFIT_MIRROR", "")).parent / "surveys"
CITED = '"Okello, A. (2011). <i>Made &amp; up</i>"'
LONG = f"""\
dhs_id,site_id,site_name,country,country_id,year_start,lower_age,upper_age,examined,positive,\
species,method,rdt_type,permissions_info,citation1
NA,11,Kisa,Kenya,KEN,2009,2,9,50,7,P. falciparum,Microscopy,NA,,{CITED}
NA,11,Kisa,Kenya,KEN,2009,2,9,50,2.5,P. vivax,Microscopy,NA,,{CITED}
NA,12,Lela,Kenya,KEN,2009,NA,NA,NA,NA,Confidential,,NA,No permission to release data,
NA,13,Mui,Kenya,KEN,2009,0,99,0,0,P. falciparum,Microscopy,NA,,{CITED}
NA,11,Kisa,Kenya,KEN,2012,0,99,80,0,P. falciparum,,Paracheck,,"Okello, A. (2011). Another"
KE2015001,1,,Kenya,KEN,2015,0.5,4,20,3,P. falciparum,RDT,NA,,
NA,14,Nyi,Kenya,KEN,2009,2,9,50,9,P. falciparum,LAMP,NA,,
"""
EXPECTED = [
    ["Kisa 11 (2009)", 2, 10, "microscopy", 7, 50],
    ["Kisa 11 (2012)", 0, 100, "rdt", 0, 80],
    ["Kenya KE2015001 (2015)", 0.5, 5, "rdt", 3, 20],
]


def wide():
    rows = pd.read_csv(io.StringIO(LONG)).drop(index=1).drop(columns="species")
    return rows.rename(columns={"positive": "pf_pos"}).assign(pv_pos=None)


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        wide().to_csv(index=False),
        wide().rename(columns=lambda name: name.replace("_", ".")).to_csv(na_rep="NA"),
        wide().to_csv(index=False, sep=";", decimal=","),
        wide().astype({"site_id": float, "year_start": float}).to_csv(),
        LONG.replace(",2009,", ',"2,009",'),
    ],
    ids=["long", "wide", "saved from R", "semicolons", "codes saved as floats", "grouped years"],
)
def test_every_layout_gives_the_same_rows(save, content):
    rows = read(save(content, "sites.csv"))["prevalence"]
    assert rows.loc[:, :"examined"].to_numpy().tolist() == EXPECTED
    assert rows["date_to"].tolist() == ["2009-12-31", "2012-12-31", "2015-12-31"]


@pytest.mark.parametrize(
    ("site", "year"),
    [("12,000", "2,000"), ("12.000", "2.000"), ("12 000", "2 000"), ("12000.000", "2000.000")],
)
def test_a_number_format_changes_no_sites_name(save, site, year):
    content = LONG.replace(",11,", f',"{site}",').replace(",2009,", f',"{year}",')
    assert read(save(content, "map.csv"))["sites"]["site"][0] == "Kisa 12000 (2000)"


def test_rows_left_out_and_the_reading_of_ages_are_reported(save):
    data = read(save(LONG, "map.csv"))
    notes = "\n".join(data.notes)
    for reason in [
        "for P. vivax or another species: row 3.",
        "withheld by their owners: row 4.",
        "with no count: row 5.",
        "('LAMP') is none of microscopy, pcr, rdt: row 8.",
        "2 to 9 is [2, 10)",
    ]:
        assert reason in notes
    assert data.locate("prevalence", 1) == "map.csv, row 6"
    assert "Malaria Atlas Project" in data.credit


def test_each_citation_is_a_study(save):
    sites = read(save(LONG))["sites"]
    assert sites["study"].tolist() == ["Okello 2011", "Okello 2011 (2)", "Kenya KE2015001 (2015)"]
    assert sites["reference"][0] == "Okello, A. (2011). Made & up"


def test_a_fractional_count_needs_a_policy(save, refusal):
    path = save(LONG.replace("50,7,", "50,7.5,"))
    assert "row 2: positive is 7.5, not a whole number" in refusal(path)
    assert read(path, fractional="round")["prevalence"]["positive"][0] == 8


def test_the_upper_age_can_be_read_as_excluded(save):
    data = convert(save(LONG), source="map", upper_age="excluded")
    assert data["prevalence"]["age_to"].tolist() == [9, 99, 4]


def test_an_export_with_nothing_usable_says_why(save, refusal):
    assert "P. vivax" in refusal(save(LONG.replace("falciparum", "vivax")))
    with pytest.raises(DataError, match="no column lower_age"):
        convert(save("site,examined,positive\na,5,1\n"), source="map")


def test_a_hand_made_table_with_the_same_age_headers_is_not_an_export(save):
    data = read(save("site,country_id,lower_age,upper_age,examined,positive\na,KEN,2,9,50,7\n"))
    assert data["prevalence"]["age_to"].item() == 9


@pytest.mark.skipif(not SURVEYS.is_dir(), reason="there are no real exports beside the mirror")
@pytest.mark.parametrize(
    ("name", "totals"),
    [("map_ethiopia_2009", [203, 79, 24567]), ("map_afghanistan_2008", [157, 14, 6713])],
)
def test_real_exports_go_through_check(run, name, totals):
    status, out, _ = run("check", SURVEYS / f"{name}.csv", "--table=prevalence", "--format=csv")
    rows = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert [rows["site"].nunique(), rows["positive"].sum(), rows["examined"].sum()] == totals
