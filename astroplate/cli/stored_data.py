"""The commands for the files that astroplate keeps: `cache` and `samples`."""

from pathlib import Path
from typing import Any

import click

from astroplate.cli.options import FOLDER, shared_options
from astroplate.cli.run import Run
from astroplate.messages import Notes

_CACHE_EXAMPLE = """\b
Examples:
  astroplate cache
  astroplate cache prune
  astroplate cache prune --older-than 30d --max-size 5G --dry-run
"""
_SAMPLES_EXAMPLE = """\b
Examples:
  astroplate samples
  astroplate samples practice
"""


@click.group(epilog=_CACHE_EXAMPLE, invoke_without_command=True)
@shared_options
@click.pass_context
def cache(context: click.Context, /, **shared: Any) -> None:
    """Show what the cache holds, or prune it.

    The cache holds the indexes of large catalogues, the fields that were fetched from Gaia, and the
    index of the blind search. Name another cache with --set cache=FOLDER.
    """
    from astroplate.inspection.cache.report import show_cache

    if context.invoked_subcommand:
        if any(shared.values()):  # If it were ignored, the wrong cache could be pruned.
            raise click.UsageError(f"Put the options after '{context.invoked_subcommand}'.")
        return
    run, notes = Run.of(shared), Notes()
    run.check(request := run.request())
    run.deliver(show_cache(request.settings().cache, notes), {})
    run.report(notes)


@cache.command(epilog=_CACHE_EXAMPLE)
@click.option(
    "--older-than",
    metavar="AGE",
    help="Also delete what has not been used for this long, such as 12h, 30d, 6mo or 1y.",
)
@click.option(
    "--max-size",
    metavar="SIZE",
    help="Also delete the least recently used entries, until the cache is no larger than this, "
    "such as 500M or 5G.",
)
@click.option("--all", "is_all", is_flag=True, help="Delete every entry, even the Gaia fields.")
@click.option("-n", "--dry-run", is_flag=True, help="Only list what would be deleted.")
@shared_options
def prune(
    older_than: str | None, max_size: str | None, is_all: bool, dry_run: bool, **shared: Any
) -> int:
    """Delete the entries that can no longer be used, and list them.

    Only files that astroplate wrote are deleted. This is safe while other runs use the cache.
    """
    from astroplate.inspection.cache.pruning import PruningRule
    from astroplate.inspection.cache.report import prune_cache

    run, notes, rule = Run.of(shared), Notes(), PruningRule.of(older_than, max_size, is_all)
    run.check(request := run.request())
    run.deliver(prune_cache(request.settings().cache, rule, notes, is_dry_run=dry_run), {})
    run.tell(notes.remarks)
    return run.fail(notes.warnings)


@click.command(epilog=_SAMPLES_EXAMPLE)
@click.argument("folder", metavar="[DIR]", type=FOLDER, default=".")
@click.option("-q", "--quiet", is_flag=True, help="Print no summary, only warnings and errors.")
def samples(folder: Path, quiet: bool) -> None:
    """Copy the sample files that the manual uses.

    The folders sample_plates, configs and examples are written in DIR, or in the current folder.
    DIR is created if it does not exist. A file that is already there is never replaced.
    """
    from astroplate.sample_files import copy_samples

    run, notes = Run(None, None, (), quiet=quiet, verbose=False, shortcuts={}), Notes()
    copy_samples(folder, notes)
    run.report(notes)
