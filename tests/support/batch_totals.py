"""The totals that a batch prints."""

import re


def tally(outcome):
    """Return the numbers of reduced, unchanged and failed plates that a batch printed."""
    found = re.search(r"(\d+) reduced, (\d+) unchanged, (\d+) failed", outcome.err)
    assert found, outcome.err
    assert outcome.code == (found[3] != "0")
    return tuple(map(int, found.groups()))
