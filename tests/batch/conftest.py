import os
import sys
from collections import Counter

import pytest

from astroplate.tables import checksums

_watchers = []


def _audit(event, arguments):
    if _watchers and event == "open" and isinstance(arguments[0], str | os.PathLike):
        _watchers[-1][os.path.basename(arguments[0])] += 1  # noqa: PTH119


sys.addaudithook(_audit)  # A hook cannot be removed, so it does nothing unless a test watches.


@pytest.fixture
def watched(cli):
    """Return `cli`, but with the number of times that each file name was opened in `opened`.

    Each run begins as a new process does, with no checksum in memory.
    """

    def run(*arguments):
        checksums._remembered_sha256.cache_clear()
        _watchers.append(Counter())
        try:
            outcome = cli(*arguments)
        finally:
            opened = _watchers.pop()
        outcome.opened = opened
        return outcome

    return run
