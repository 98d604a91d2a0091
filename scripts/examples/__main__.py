"""The command `python -m scripts.examples`."""

import os
import sys
from pathlib import Path

import click

from scripts.examples.checking import PROGRAMS, check_page
from scripts.examples.pages import ROOT, all_pages


@click.command()
@click.argument("pages", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--update", is_flag=True, help="Rewrite the outputs and pictures that differ.")
@click.option(
    "--programs",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=PROGRAMS,
    help="Run python and astroplate from this folder, such as the bin of another environment.",
)
def main(pages: tuple[Path, ...], update: bool, programs: Path) -> None:
    """Run the examples on PAGES, or on every page of the manual, and check their output."""
    n_faults, store = 0, ROOT / "build" / "examples"
    for page in pages or all_pages():
        findings = check_page(page, store, update=update, programs=programs.absolute())
        name = os.path.relpath(page)
        for fault in findings.faults:
            click.echo(f"{name}:{fault.line + 1}: {fault.message}\n")
        updated = f", {findings.n_updated} updated" if update else ""
        click.echo(f"{name}: {'FAILED' if findings.faults else 'ok'}{updated}")
        n_faults += len(findings.faults)
    sys.exit(1 if n_faults else 0)


if __name__ == "__main__":
    main()
