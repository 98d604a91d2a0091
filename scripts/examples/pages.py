"""Find the examples in a page of Markdown."""

import codeop
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]

# A block in any other language must be run, or must say why it is not.
_FILE_LANGUAGES = {"text", "yaml", "csv", "json", "toml", "ini", "xml", "bibtex", "make"}
_MARKER = re.compile(r"<!--\s*(file|plot|not run):\s*(\S.*?)\s*-->")
_PICTURE = re.compile(r"!\[.*\]\((\S+)\)")


@dataclass(frozen=True)
class Example:
    """A shell command or a Python statement, and the output that the page shows for it."""

    line: int  # Lines are counted from 0.
    is_python: bool
    source: str
    shown: list[str]
    output_line: int
    indent: str


@dataclass(frozen=True)
class InputFile:
    """A block that is written to a file, for the examples below it."""

    line: int
    name: str
    text: str


@dataclass(frozen=True)
class Plot:
    """A picture on the page, and the name of the file that the examples make for it."""

    line: int
    name: str
    picture: str


@dataclass(frozen=True)
class Fault:
    """Something that is wrong at one line of a page."""

    line: int
    message: str


Step = Example | InputFile | Plot | Fault


def all_pages() -> list[Path]:
    """Return every page whose examples are run."""
    return [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def steps_of(text: str) -> list[Step]:
    """Return what a page asks to be done, in order. A breach of the convention is a `Fault`."""
    lines, steps = text.split("\n"), list[Step]()
    tokens = [token for token in MarkdownIt().parse(text) if token.map]
    markers: dict[int, tuple[str, str]] = {}  # by the first line of what is marked
    for token in tokens:
        start = token.map[0] if token.map else 0
        if token.type == "html_block" and (found := _MARKER.fullmatch(token.content.strip())):
            below = (n for n in range(start + 1, len(lines)) if lines[n].strip())
            markers[next(below, start)] = found[1], found[2]
        elif token.type in ("fence", "code_block"):
            indent = lines[start].removesuffix(lines[start].lstrip())
            marker = markers.pop(start, ("", ""))
            steps += _block(start, token.info.strip(), token.content, indent, *marker)
    for line, (kind, name) in markers.items():
        if kind == "plot" and (picture := _PICTURE.search(lines[line])):
            steps.append(Plot(line, name, picture[1]))
        else:
            steps.append(Fault(line, f"The '{kind}' comment is not followed by what it marks."))
    return sorted(steps, key=lambda step: step.line)


def _block(
    line: int, language: str, text: str, indent: str, marker: str, value: str
) -> Iterator[Step]:
    if marker == "not run":
        return
    if marker == "file":
        yield InputFile(line, value, text)
    elif marker == "plot":
        yield Fault(line, "A 'plot' comment must be followed by a picture.")
    elif language in ("console", "pycon"):
        yield from _session(line + 1, text.splitlines(), language == "pycon", indent)
    elif language not in _FILE_LANGUAGES or re.search(r"^(\$|>>>) ", text, re.MULTILINE):
        yield Fault(
            line,
            "This block is not run. Make it a console or pycon block, name the format of a "
            "file's contents, or put <!-- not run: REASON --> above it.",
        )


def _session(first: int, lines: list[str], is_python: bool, indent: str) -> Iterator[Step]:
    prompt = ">>> " if is_python else "$ "
    starts = [n for n, line in enumerate(lines) if line.startswith(prompt)]
    if starts[:1] != [0]:
        yield Fault(first, f"This block must begin with the prompt '{prompt}'.")
        return
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        source, *shown = lines[start:end]
        source = source.removeprefix(prompt)
        while shown and _continues(source, shown[0], is_python):
            source += "\n" + shown.pop(0)[len(prompt) if is_python else 0 :]
        output_line = first + end - len(shown)
        while shown and not shown[-1].strip():
            shown.pop()
        yield Example(first + start, is_python, source, shown, output_line, indent)


def _continues(source: str, line: str, is_python: bool) -> bool:
    if not is_python:
        return source.endswith("\\")
    if line.rstrip() != "...":
        return line.startswith("... ")
    try:  # Three dots alone end a compound statement. After any other statement they are a cut.
        return codeop.compile_command(source) is None
    except SyntaxError:
        return False
