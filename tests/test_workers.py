"""The local worker processes."""

import sys

from astroplate.messages import progress
from astroplate.workers import Workers


def draws_a_bar_on_a_terminal(task):
    sys.stderr.isatty = lambda: True
    with progress(task):
        return "tqdm" in sys.modules


def test_a_worker_draws_no_progress_bar():
    workers = Workers(draws_a_bar_on_a_terminal, 1)
    try:
        assert list(workers.run_all(["Indexing"])) == [(0, False)]
    finally:
        workers.close()
