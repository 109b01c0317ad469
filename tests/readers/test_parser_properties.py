"""Labels and numbers built from known parts give those parts back, and nothing is passed over."""

import math
import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from malariafit.errors import InputError
from malariafit.tables import numbers
from malariafit.tables.columns import ages
from malariafit.tables.columns.gravidity import parse_gravidity
from malariafit.workflow.read import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
spaces = st.sampled_from(["", " ", "  "])
dashes = st.sampled_from(["-", "–", "to", "\uff0d"])
PER_YEAR = {"": 1, "y": 1, "years": 1, "ans": 1, "months": 12, "mois": 12, "days": 365}
PIECES = [*"0125-+<>,.[]() ", "15", "59", "to", "y", "months", "and over", "under", "x", "/", "%"]


def soup(pieces):
    return st.lists(st.sampled_from(pieces), min_size=1, max_size=6).map("".join)


def full_width(text):
    return re.sub(r"[!-~]", lambda found: chr(ord(found[0]) + 0xFEE0), text)


@seeded
@given(st.integers(0, 50), st.integers(1, 48), st.sampled_from(list(PER_YEAR)), dashes, spaces)
def test_an_age_label_gives_its_limits(low, width, unit, dash, space):
    high = low + width
    for parts, limits in [
        ((low, dash, high, unit), (low, high)),
        (("[", low, ";", high, ")", unit), (low, high)),
        (("under", high, unit), (0, high)),
        ((low, unit, "+"), (low, math.inf)),
    ]:
        text = space.join(map(str, parts))
        expected = pytest.approx([limit / PER_YEAR[unit] for limit in limits])
        for typed in text, text.upper(), full_width(text):
            assert ages._parse(typed)[1:3] == expected


@seeded
@given(soup(PIECES))
def test_every_number_of_an_age_label_is_one_of_its_limits(text):
    if (label := ages._parse(text)) is None:
        return
    assert not set(text.replace("months", "")) & set("x/%")
    units = [12] if "months" in text else []
    units += [1] if "y" in text or not units else []
    limits = [limit * per_year for limit in (label.low, label.high) for per_year in units]
    is_bracketed = text.strip()[0] in "[(" and "-" not in text
    for number in re.findall(r"\d+(?:\.\d+)?" if is_bracketed else r"\d+(?:[.,]\d+)?", text):
        assert any(math.isclose(float(number.replace(",", ".")), limit) for limit in limits)


@seeded
@given(st.integers(2, 9), st.integers(0, 9), st.sampled_from(["", "G", "gravida "]), dashes, spaces)
def test_a_gravidity_label_gives_its_limits(low, width, prefix, dash, space):
    for parts, limits in [
        ((prefix, low), (low, low)),
        ((prefix, low, dash, prefix, low + width), (low, low + width)),
        ((prefix, low, "+"), (low, 20)),
        ((prefix, ">", low), (low + 1, 20)),
        ((prefix, "<", low), (1, low - 1)),
    ]:
        text = space.join(map(str, parts))
        assert parse_gravidity(text) == parse_gravidity(full_width(text)) == limits


@seeded
@given(
    st.sampled_from(["1", "2nd", "second", "primi", "multi", "G3"]),
    spaces,
    st.sampled_from("+<>/2"),
    st.booleans(),
)
def test_no_sign_beside_a_gravidity_is_passed_over(label, space, sign, is_before):
    text = sign + space + label if is_before else label + space + sign
    assert parse_gravidity(text) != parse_gravidity(label)


@pytest.mark.parametrize("text", ["1 2", "1gravida2", "1 st 2"])
def test_two_numbers_are_not_run_together(text):
    assert parse_gravidity(text) is None
    assert ages._parse(text) is None


@seeded
@given(
    st.integers(0, 10**9),
    st.text("0123456789", max_size=4),
    st.sampled_from([".", ".,", ",.", ", ", ".'"]),
)
def test_a_number_gives_its_value_under_its_own_decimal_mark(whole, decimals, marks):
    mark, separator = marks[0], marks[1:]
    text = f"{whole:,}".replace(",", separator) + (mark + decimals if decimals else "")
    for typed in text, full_width(text):
        assert numbers._readings(typed)[mark] == float(f"{whole}.{decimals}0")


@seeded
@given(soup([*"019.,-+e '%/x", "000", "234"]))
def test_every_character_of_a_number_counts(text):
    for mark, number in numbers._readings(text).items():
        whole, _, rest = text.removeprefix("'").partition(mark)
        first, *groups = re.split("[., ']", whole)
        assert all(len(group) in (2, 3) for group in groups)
        assert number == float(first + "".join(groups) + (f".{rest}" if rest else ""))


@settings(seeded, max_examples=40)
@given(st.sampled_from(["age", "gravidity", "examined"]), soup(PIECES) | st.text(max_size=8))
def test_any_text_is_read_or_refused_as_input(column, text):
    row = {"site": "A", "age": "<5", "gravidity": "1", "positive": 0, "infected": 0, "examined": 9}
    name = "histology" if column == "gravidity" else "prevalence"
    try:
        assert len(read({name: pd.DataFrame([row | {column: text}])})[name]) == 1
    except InputError as error:
        assert "row 2" in str(error)
