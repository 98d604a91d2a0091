"""Turn help texts and docstrings into Markdown that GitHub and MkDocs show alike."""

import inspect
import re
from collections.abc import Iterable, Sequence


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table with these headings and rows."""
    head, *body = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (headings, *rows)
    )
    return "\n".join([head, "|---" * len(headings) + "|", *body])


def code(words: Iterable[str]) -> str:
    """Return the words in code style, separated by commas."""
    return ", ".join(f"`{word}`" for word in words)


def paragraphs(text: str) -> list[str]:
    """Return the paragraphs of a docstring or a help text, each on one line."""
    return [prose(part) for part in inspect.cleandoc(text).split("\n\n") if part.strip()]


def prose(text: str) -> str:
    """Return plain text on one line, with its options in code style and its markup escaped."""
    # The pieces at odd places are code already.
    pieces = re.split(r"(`[^`]*`)", " ".join(text.replace("\b", "").split()))
    for k in range(0, len(pieces), 2):
        escaped = pieces[k].replace("*", r"\*").replace("<", "&lt;")
        pieces[k] = re.sub(r"(?<![\w-])--[a-z][a-z-]*( [\w.]+=\w+)?", r"`\g<0>`", escaped)
    return "".join(pieces)
