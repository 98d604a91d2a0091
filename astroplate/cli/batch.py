"""The command `astroplate reduce --out-dir`, which reduces a batch of plates."""

import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from astroplate.cli.run import Run
from astroplate.errors import count
from astroplate.plate.reports import result_suffixes
from astroplate.process import use_one_thread


def reduce_batch(
    run: Run,
    plates: Sequence[Path],
    out_dir: Path,
    also: Sequence[str],
    **batch_options: Any,
) -> int:
    """Run a batch and print its totals. Return the exit status, which is 1 if any plate failed.

    `batch_options` are the fields `images`, `jobs`, `scheduler`, `force` and `report` of `Batch`.
    """
    use_one_thread(insist=True)
    from astroplate.batch.jobs import WorkerOptions
    from astroplate.batch.run import Batch, run_batch

    request = replace(run, log=None).request()
    options = WorkerOptions.of(request, result_suffixes(also))
    inputs = run.inputs(request.settings())
    reporter = _TerminalReporter(run)
    # SIGTERM must stop the workers and close the state, as Ctrl-C does.
    previous_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        counts = run_batch(
            Batch(plates, inputs, out_dir, options, run.log, **batch_options), reporter
        )
    finally:
        reporter.close()
        signal.signal(signal.SIGTERM, previous_handler)
    if n_scans := counts.measured + counts.from_kept_lists:
        reporter.tell(
            f"{count(n_scans, 'scan')}: {counts.measured} measured, {counts.from_kept_lists} from "
            "kept lists."
        )
    plates_in_all = count(counts.reduced + counts.unchanged + counts.failed, "plate")
    overview = "index.html" if batch_options.get("report") else "summary.csv"
    reporter.tell(
        f"{plates_in_all}: {counts.reduced} reduced, {counts.unchanged} unchanged, "
        f"{counts.failed} failed. See {out_dir / overview}."
    )
    return int(counts.failed > 0)


class _TerminalReporter:
    """A batch's `Reporter` on standard error, with a progress bar if that is a terminal."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._bar: Any = None

    def tell(self, remark: str) -> None:
        """Print a remark, unless --quiet is given."""
        self._clear()
        self._run.tell([remark])

    def warn(self, warning: str) -> None:
        """Print a warning."""
        self._clear()
        self._run.warn([warning])

    def fail(self, failure: str) -> None:
        """Print the reason why a plate failed."""
        self._clear()
        self._run.fail([failure])

    def start(self, n_plates: int) -> None:
        """Show the progress bar, if standard error is a terminal and --quiet is not given."""
        if sys.stderr and sys.stderr.isatty() and not self._run.quiet:
            from tqdm import tqdm

            self._bar = tqdm(total=n_plates, unit=" plates", leave=False, miniters=1)

    def step(self) -> None:
        """Advance the progress bar by one plate."""
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        """Remove the progress bar."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()
