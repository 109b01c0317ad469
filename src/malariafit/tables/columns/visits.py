"""How cases were found: by visits at some interval, or passively at a clinic."""

import math
import re

_DAYS_BETWEEN = {"daily": 1.0, "weekly": 7.0, "passive": math.inf}
_LONGEST_INTERVAL_DAYS = 366
_DAYS_IN = {"day": 1, "week": 7, "fortnight": 14, "month": 30}
_PERIOD = rf"(?P<period>{'|'.join(_DAYS_IN)})"
_AS_NUMBERS = {
    "daily": "every day",
    "weekly": "every week",
    "fortnightly": "every fortnight",
    "monthly": "every month",
    "once": "1 times",
    "twice": "2 times",
    "thrice": "3 times",
    "other": "2",
    "second": "2",
    "third": "3",
    "two": "2",
    "three": "3",
    "four": "4",
}
_ACTIVE = r"\(?\b(acd|active( case detection)?|visits?)\b\)?"
_INTERVAL = re.compile(
    rf"(?:(?P<visits>[1-9])(?: times|x) (?:a|per|every)|every) "
    rf"(?:(?P<periods>\d+(?:\.\d+)?)(?:st|nd|rd|th)? ?)?{_PERIOD}s?"
)


def days_between_visits(detection: str) -> float:
    """Return the interval of a checked `detection`: 1, 7, N for "every N days", inf if passive."""
    if detection in _DAYS_BETWEEN:
        return _DAYS_BETWEEN[detection]
    return float(detection.removeprefix("every ").removesuffix(" days"))


def parse_visits(text: str) -> str | None:
    """Return "daily", "weekly" or "every N days" for an interval in words, or else None."""
    words = re.sub(_ACTIVE, " ", re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text.casefold())).split()
    match = _INTERVAL.fullmatch(" ".join(_AS_NUMBERS.get(word, word) for word in words))
    if not match:
        return None
    days = _DAYS_IN[match["period"]] * float(match["periods"] or 1) / int(match["visits"] or 1)
    if not 1 <= days <= _LONGEST_INTERVAL_DAYS:
        return None
    named = {interval: name for name, interval in _DAYS_BETWEEN.items()}
    return named.get(days, f"every {days:g} days")
