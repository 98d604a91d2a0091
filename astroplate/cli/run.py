"""One run of a command: its request from the shared options, its messages and its output."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from astroplate.cli.shortcuts import SHORTCUTS, flag_of
from astroplate.errors import InputError
from astroplate.messages import IS_QUIET
from astroplate.notation.yaml_text import Entry
from astroplate.settings import Request, Settings
from astroplate.settings.sources import parse_assignment

if TYPE_CHECKING:
    from astroplate.messages import Notes
    from astroplate.tables.files import Content
    from astroplate.tables.result_table import ResultTable

_CLOSED_PIPE = 141  # A shell gives this status to a command that SIGPIPE ends.
_STANDARD_OUTPUT = tuple(map(Path, ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")))


@dataclass(frozen=True)
class Run:
    """The shared options and shortcuts of one run, with the methods that write its output.

    Results go to standard output or to files. Messages go to standard error.
    """

    destination: Path | None  # the value of --output, as it was typed
    config: Path | None
    assignments: Sequence[str]
    quiet: bool
    verbose: bool
    shortcuts: Mapping[str, str]
    log: Path | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Run":
        """Collect the options that click parsed, after the command has removed its own."""
        shortcuts = {k: v for k, v in options.items() if k in SHORTCUTS and v is not None}
        shared = {k: v for k, v in options.items() if k not in SHORTCUTS}
        IS_QUIET.set(shared["quiet"])
        return cls(shared.pop("output"), shortcuts=shortcuts, **shared)

    @property
    def output(self) -> Path | None:
        """The file for the result, or None if the result goes to standard output."""
        return None if self.destination in _STANDARD_OUTPUT else self.destination

    def request(self) -> Request:
        """Read the config and the log, and combine them with the settings on the command line."""
        entries = [parse_assignment(text) for text in self.assignments]
        entries += [
            Entry(SHORTCUTS[k].setting, value, flag_of(k)) for k, value in self.shortcuts.items()
        ]
        request = Request.of(self.config, entries)
        if self.log is None:
            return request
        from astroplate.tables.log import read_log

        return request.with_log(self.log, read_log)

    def inputs(self, settings: Settings, *plates: Path) -> list[Path]:
        """Return every file that the run reads: the config, the log, the files that the settings
        name, and `plates`.
        """
        from astroplate.plate.input.input_files import input_files

        return input_files(settings, self.config, self.log, *plates)

    def check(
        self,
        request: Request,
        inputs: Iterable[Path | None] = (),
        others: Mapping[str, tuple[Path | None, Sequence[str]]] | None = None,
    ) -> None:
        """Raise `InputError` if an output cannot be written, or would replace an input.

        `others` maps the flag of each further output to its path and its allowed extensions.
        """
        from astroplate.tables.files import check_destinations
        from astroplate.tables.writing import TABLE_SUFFIXES

        outputs = {"--output": (self.output, TABLE_SUFFIXES), **(others or {})}
        check_destinations(outputs, self.inputs(request.settings(), *filter(None, inputs)))

    def tell(self, lines: Iterable[str]) -> None:
        """Print lines of the summary, unless --quiet is given."""
        if not self.quiet and (text := "\n".join(lines)):
            click.echo(text, err=True)

    def report(self, notes: "Notes") -> None:
        """Print the remarks and then the warnings that a task has collected."""
        self.tell(notes.remarks)
        self.warn(notes.warnings)

    def fail(self, failures: Iterable[str]) -> int:
        """Print an error for each part of the run that gave no result, and return the exit status:
        1 if there is any error, and otherwise 0.
        """
        messages = list(failures)
        for message in messages:
            click.echo(f"astroplate: error: {message}", err=True)
        return int(bool(messages))

    def warn(self, warnings: Iterable[str]) -> None:
        """Print warnings, even if --quiet is given."""
        for warning in warnings:
            click.echo(f"astroplate: warning: {warning}", err=True)

    def deliver(self, table: "ResultTable", files: Mapping[Path, "Content"]) -> None:
        """Write the table to --output or to standard output, and write the further `files`.

        On a terminal the table is aligned for reading. In a pipe it is CSV.
        """
        from astroplate.tables.files import write_files
        from astroplate.tables.writing import as_aligned_text, as_csv, render

        write_files({**files, **({self.output: render(table, self.output)} if self.output else {})})
        if self.output is None:
            _print(as_aligned_text(table) if sys.stdout and sys.stdout.isatty() else as_csv(table))

    def deliver_text(self, text: bytes, files: Mapping[Path, "Content"]) -> None:
        """Write a result that is already formatted to --output or to standard output, and write the
        further `files`.
        """
        from astroplate.tables.files import write_files

        write_files({**files, **({self.output: text} if self.output else {})})
        if self.output is None:
            _print(text)


def _print(content: str | bytes) -> None:
    """Write to standard output. A closed pipe ends the run with no message."""
    if not sys.stdout:
        raise InputError("standard output is closed. Name a file with -o.")
    try:
        click.echo(content, nl=False)
    except OSError as error:
        # Without this, Python would fail again when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise click.exceptions.Exit(_CLOSED_PIPE) from None
        raise InputError(
            f"the result cannot be written: {error.strerror}. Free some space."
        ) from None
