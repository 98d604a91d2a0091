"""What every command shares: its options, and its way of speaking."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from astroplate.errors import InputError
from astroplate.notation.yaml_text import Entry
from astroplate.settings import Request, Settings
from astroplate.settings.sources import parse_assignment

if TYPE_CHECKING:
    from astroplate.tables.writing import ResultTable

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)
_CLOSED_PIPE = 141

_SHARED = (
    click.option("-o", "--output", type=FILE, metavar="FILE", help="Write here, not to stdout."),
    click.option("-c", "--config", type=FILE, metavar="FILE", help="YAML settings."),
    click.option(
        "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="One setting; repeatable."
    ),
    click.option("-q", "--quiet", is_flag=True, help="Say nothing unless something is wrong."),
    click.option("-v", "--verbose", is_flag=True, help="Say more."),
)


def shared_options(command: Command) -> Command:
    for option in reversed(_SHARED):
        command = option(command)
    return command


@dataclass(frozen=True)
class Run:
    """The shared options of one run."""

    output: Path | None
    config: Path | None
    assignments: Sequence[str]
    quiet: bool
    verbose: bool

    def request(self, shortcuts: Mapping[str, str | None]) -> Request:
        """`shortcuts` are options that stand for settings, as in {'--time plate.time': value}."""
        entries = [parse_assignment(text) for text in self.assignments]
        for label, value in shortcuts.items():
            option, key = label.split()
            entries += [] if value is None else [Entry(key, value, option)]
        return Request.of(self.config, entries)

    def inputs(self, settings: Settings, *others: Path | None) -> list[Path]:
        named = (settings.catalog.file, settings.catalog.passport, settings.plate.passport)
        return [Path(path) for path in (self.config, *named, *others) if path]

    def tell(self, lines: Iterable[str]) -> None:
        if not self.quiet:
            click.echo("\n".join(lines), err=True)

    def warn(self, source: str, warnings: Iterable[str]) -> None:
        for warning in warnings:
            click.echo(f"astroplate: warning: {source}: {warning}", err=True)

    def deliver(self, table: "ResultTable", files: dict[Path, bytes]) -> None:
        """The table goes to --output or to stdout, and the other files beside it."""
        from astroplate.tables.files import write_files
        from astroplate.tables.writing import as_aligned_text, as_csv, render

        write_files(files | ({self.output: render(table, self.output)} if self.output else {}))
        if self.output is None:
            _print(as_aligned_text(table) if sys.stdout.isatty() else as_csv(table))


def _print(content: str | bytes) -> None:
    try:
        click.echo(content, nl=False)
    except OSError as error:
        # Python would fail once more as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise click.exceptions.Exit(_CLOSED_PIPE) from None
        raise InputError(
            f"the result cannot be written: {error.strerror}. Free some space."
        ) from None
