"""The pages that have a generated part, and the markers around that part."""

from collections.abc import Callable, Iterator
from pathlib import Path

from scripts.reference import commands, python_names, settings

DOCS = Path(__file__).parents[2] / "docs"
BEGIN = "<!-- Generated from the code by `python -m scripts.reference`. Do not edit below. -->"
END = "<!-- End of the generated part. -->"
# Each generator yields the headings, paragraphs and tables of its page.
GENERATORS: dict[str, Callable[[], Iterator[str]]] = {
    "commands.md": commands.blocks,
    "settings.md": settings.blocks,
    "python.md": python_names.blocks,
}


def refreshed(name: str, text: str) -> str:
    """Return the text of a page, with the part between its markers generated afresh."""
    before, _, rest = text.partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise ValueError(f"docs/{name} has lost a marker. It needs the lines {BEGIN} and {END}")
    return before + "\n\n".join([BEGIN, *GENERATORS[name](), END]) + after
