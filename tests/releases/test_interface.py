"""A program written against any release keeps working."""

from pathlib import Path

import public_interface
import pytest

RELEASES = sorted(Path(__file__).parent.glob("*/interface.txt"))


def breaks(released, today):
    """Return what has gone, and what an old caller would now have to supply."""
    required = {line for line in today if line.endswith(" required")}
    owners = {
        line.split()[1] for line in released if line.startswith(("name", "member", "command"))
    }
    gone = {line for line in released - today if not line.endswith(" required")}
    demanded = {line for line in required - released if line.split()[1].partition("(")[0] in owners}
    return sorted(gone | demanded)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_nothing_that_a_release_offered_has_gone(release):
    released = set(release.read_text(encoding="utf-8").splitlines())
    assert len(released) > 1000
    assert breaks(released, set(public_interface.lines())) == []


@pytest.mark.parametrize(
    ("lost", "added"),
    [
        ("name calibrate", None),
        ("member Fit.save", None),
        ("argument fit(chains) = 4", "argument fit(chains) = 2"),
        ("flag burden --percent is a switch", None),
        (None, "argument fit(cores) required"),
        (None, "flag fit --cores required"),
    ],
)
def test_that_check_catches_each_kind_of_break(lost, added):
    today = set(public_interface.lines())
    assert breaks(today, (today - {lost}) | {added or "name new"}) == [lost or added]
