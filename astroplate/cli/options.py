"""The options that several commands have in common, with their shell completion."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from astroplate.cli.shortcuts import SHORTCUTS, flag_of
from astroplate.plate.reports import EXTRA_FILES
from astroplate.settings.fields import FIELDS

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)
FOLDER = click.Path(path_type=Path, readable=False, file_okay=False)

_OUTPUT = click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="Write the result to this file instead of standard output. A table's format follows "
    "the extension, such as result.csv or result.fits. The name - means standard output.",
)


def complete_key(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    """Return `KEY=` for every setting whose name starts with the text typed so far."""
    return [f"{key}=" for key in FIELDS if key.startswith(typed)]


def complete_value(key: str, _: click.Context, __: click.Parameter, typed: str) -> list[Any]:
    """Return the values of the setting `key` that start with the text typed so far.

    For a setting that names a file, ask the shell to list files instead.
    """
    from click.shell_completion import CompletionItem

    spec = FIELDS[key].metadata
    words = getattr(spec["parse"], "words", ())
    if key == "model":
        from astroplate.plate.models.registry import MODEL_NAMES

        words = MODEL_NAMES
    if spec["is_path"]:  # A shell can offer files or words, but not both.
        return [CompletionItem(typed, type="file")]
    return [word for word in words if word.startswith(typed)]


_SHARED = (
    click.option(
        "-c",
        "--config",
        type=FILE,
        metavar="FILE",
        help="Read settings from this YAML file, such as settings.yaml.",
    ),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change one setting, such as fit.clip=4. This overrides the config file and the "
        "headers of the inputs. The option may be repeated.",
        shell_complete=complete_key,
    ),
    click.option(
        "-q",
        "--quiet",
        is_flag=True,
        help="Print no summary, only warnings and errors.",
    ),
    click.option(
        "-v",
        "--verbose",
        is_flag=True,
        help="Print a more detailed summary, if the command has one.",
    ),
)


def shared_options(command: Command) -> Command:
    """Add the options that every command has: --output, --config, --set, --quiet and --verbose."""
    return _OUTPUT(setting_options(command))


def setting_options(command: Command) -> Command:
    """Add the shared options other than --output, for a command that writes no result."""
    for option in reversed(_SHARED):
        command = option(command)
    return command


def shortcuts(*names: str) -> Callable[[Command], Command]:
    """Return a decorator that adds the options with these keys in `SHORTCUTS`, in this order."""

    def add(command: Command) -> Command:
        for name in reversed(names):
            shortcut = SHORTCUTS[name]
            kind: dict[str, Any] = (
                {"flag_value": "on", "default": None}
                if shortcut.metavar is None
                else {
                    "metavar": shortcut.metavar,
                    "shell_complete": partial(complete_value, shortcut.setting),
                }
            )
            if shortcut.is_repeatable:
                kind |= {"multiple": True, "callback": _joined}
            command = click.option(flag_of(name), name, help=shortcut.help, **kind)(command)
        return command

    return add


def _joined(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ", ".join(values) if values else None


def log_option(command: Command) -> Command:
    """Add `--log`, which names an observing log."""
    text = (
        "Read an observing log, such as log.csv: a table of plates with their times, centres and "
        "weather."
    )
    return click.option("--log", type=FILE, metavar="FILE", help=text)(command)


def output_option(flag: str, text: str, metavar: str = "FILE") -> Callable[[Command], Command]:
    """Return a decorator that adds an option which names a further file to write."""
    return click.option(flag, type=FILE, metavar=metavar, help=text)


def plot_option(subject: str) -> Callable[[Command], Command]:
    """Return a decorator that adds `--plot`. `subject` says in the help what is drawn."""
    text = f"Plot {subject} in a PNG, PDF or SVG file, such as plot.png."
    return output_option("--plot", text)


def images_option(command: Command) -> Command:
    """Add `--images`, which makes the pictures in a folder count as plates."""
    text = (
        "In a folder of plates, take the TIFF, PNG and JPEG files too, and measure them. FITS "
        "images are always taken."
    )
    return click.option("--images", is_flag=True, help=text)(command)


def also_option(when: str) -> Callable[[Command], Command]:
    """Return a decorator that adds `--also`. `when` says in the help when the option applies."""
    return click.option(
        "--also",
        type=click.Choice(EXTRA_FILES, case_sensitive=False),
        multiple=True,
        help=f"{when}, write one more file for each plate: the table in another format, such as "
        "fits, or the solution (json), or the WCS header as FITS (wcs) or as text for SWarp "
        "(head), or a plot of the residuals (png). The option may be repeated.",
    )


def plate_options(command: Command) -> Command:
    """Add the options of a command that must identify the reference stars on a plate."""
    return shortcuts("catalog", "time", "centre", "scale")(log_option(command))
