import math

import pytest

from malariafit.tables.columns.visits import days_between_visits, parse_visits


@pytest.mark.parametrize(
    ("typed", "detection", "days"),
    [
        ("fortnightly", "every 14 days", 14),
        ("Every 2nd day", "every 2 days", 2),
        ("every other day", "every 2 days", 2),
        ("twice-weekly ACD", "every 3.5 days", 3.5),
        ("2 times a month", "every 15 days", 15),
        ("every two weeks", "every 14 days", 14),
        ("every 3.5 days", "every 3.5 days", 3.5),
        ("every 7 days", "weekly", 7),
        ("once a day", "daily", 1),
    ],
)
def test_an_interval_in_words_has_one_spelling(typed, detection, days):
    assert parse_visits(typed) == detection
    assert days_between_visits(detection) == days


@pytest.mark.parametrize("typed", ["biweekly", "14", "every 0 days", "every 2-3 days", "ACD"])
def test_an_interval_that_cannot_be_known_is_not_read(typed):
    assert parse_visits(typed) is None


def test_passive_detection_has_no_visits():
    assert days_between_visits("passive") == math.inf
