"""The generated part of docs/commands.md: every command with its options, as click has them."""

from collections.abc import Iterator

import click

from astroplate.cli.main import astroplate
from astroplate.cli.options import shared_options
from scripts.reference.markdown import code, paragraphs, prose, table

# The guide of each command. A subcommand shares the guide of its group.
GUIDES = {
    "reduce": "reduce.md",
    "locate": "locate.md",
    "measure": "measure.md",
    "inspect": "inspect.md",
    "calibrate": "calibrate.md",
    "propmotion": "propmotion.md",
    "overlap": "overlap.md",
    "doubles": "doubles.md",
    "ratan-eph": "ratan.md",
    "ratan-offsets": "ratan.md",
    "ratan-web": "ratan-web.md",
    "radar-au": "radar.md",
    "station": "station.md",
    "forecast": "forecast.md",
    "cache": "catalogues.md#the-cache",
    "samples": "tutorials/first-plate.md",
}

# An option is described by its flags, the values that it takes, and its help.
Row = tuple[str, str, str]
_HEADINGS = ("Option", "Value", "Meaning")


def blocks() -> Iterator[str]:
    """Yield the list of commands, the shared options, and a section for each command."""
    commands = dict(runnable(astroplate))
    yield table(
        ("Command", "What it does"),
        (
            (f"[`{name}`](#{name.replace(' ', '-')})", paragraphs(command.help or "")[0])
            for name, command in commands.items()
        ),
    )
    shared = _options(click.command("any")(shared_options(lambda: None)))
    yield "## Shared options"
    yield "Every command takes these options, unless its section says otherwise."
    yield table(_HEADINGS, shared)
    for name, command in commands.items():
        yield from _section(name, command, shared)


def runnable(group: click.Group, prefix: str = "") -> Iterator[tuple[str, click.Command]]:
    """Yield the name and the definition of each command that does something by itself."""
    for name, command in group.commands.items():
        if not isinstance(command, click.Group) or command.invoke_without_command:
            yield prefix + name, command
        if isinstance(command, click.Group):
            yield from runnable(command, f"{prefix}{name} ")


def _section(name: str, command: click.Command, shared: list[Row]) -> Iterator[str]:
    usage = " ".join(["astroplate", name, *command.collect_usage_pieces(click.Context(command))])
    summary, *details = paragraphs(command.help or "")
    guide = GUIDES.get(name.split()[0])
    yield f"## `{name}`"
    yield f"`{usage}`"
    yield f"{summary} See the [guide]({guide})." if guide else summary
    yield from details
    options = _options(command)
    if own := [row for row in options if row not in shared]:
        yield table(_HEADINGS, own)
    taken = {flags for flags, _, _ in options}
    if lacking := [flags.split(", ")[-1] for flags, _, _ in shared if flags not in taken]:
        yield f"Of the shared options, this command does not take {', '.join(lacking)}."


def _options(command: click.Command) -> list[Row]:
    return [
        (code(option.opts + option.secondary_opts), _values(option), prose(option.help or ""))
        for option in command.params
        if isinstance(option, click.Option) and not option.hidden
    ]


def _values(option: click.Option) -> str:
    if option.is_flag:
        return ""
    metavar = option.make_metavar(click.Context(astroplate))
    return code(metavar.strip("[]").split("|"))
