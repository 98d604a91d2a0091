"""Run one page from top to bottom, and report or mend what differs from the real output."""

import re
import sys
from dataclasses import dataclass, field
from difflib import unified_diff
from pathlib import Path

from scripts.examples.comparison import outputs_agree
from scripts.examples.cuts import cut_like
from scripts.examples.pages import Example, Fault, InputFile, Plot, steps_of
from scripts.examples.pictures import copy_plot
from scripts.examples.workspace import Workspace, workspace

PROGRAMS = Path(sys.executable).parent

_SHOWS_CACHE = re.compile(r"astroplate[ .]cache")


@dataclass
class Findings:
    """What is wrong with a page, and how many outputs and pictures were updated."""

    faults: list[Fault] = field(default_factory=list)
    n_updated: int = 0


def check_page(
    page: Path, store: Path, *, update: bool = False, programs: Path = PROGRAMS
) -> Findings:
    """Run a page's examples. With `update`, rewrite the outputs and pictures that differ."""
    text, findings = page.read_text("utf-8"), Findings()
    steps = steps_of(text)
    examples = [step for step in steps if isinstance(step, Example)]
    # What a page shows of the cache must not depend on the pages that ran before it.
    has_own_cache = any(_SHOWS_CACHE.search(example.source) for example in examples)
    stale: list[tuple[Example, list[str]]] = []
    with workspace(programs, store, has_own_cache=has_own_cache) as space:
        # A page that begins by copying the samples shows what happens in an empty folder.
        if examples and examples[0].source != "astroplate samples":
            space.add_samples()
        for step in steps:
            match step:
                case Fault():
                    findings.faults.append(step)
                case InputFile():
                    path = space.shell.folder / step.name
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_text(step.text, "utf-8")
                case Plot():
                    _check_plot(step, page, space, update, findings)
                case Example():
                    real, has_failed = space.run(step)
                    if has_failed and not _is_meant_to_fail(step, examples):
                        findings.faults.append(_failure(step, real))
                    elif not outputs_agree(step.shown, real):
                        stale.append((step, cut_like(step.shown, real)))
    if not update:
        findings.faults += [_difference(*pair) for pair in stale]
    elif stale and page.read_text("utf-8") != text:
        findings.faults.append(Fault(0, "The page was edited during the run. Update it again."))
    elif stale:
        page.write_text(_rewritten(text, stale), "utf-8")
        findings.n_updated += len(stale)
    return findings


def _is_meant_to_fail(example: Example, examples: list[Example]) -> bool:
    if example.is_python:
        return any(line.startswith("Traceback") for line in example.shown)
    following = next((other for other in examples if other.line > example.line), None)
    return following is not None and following.source == "echo $?" and following.shown != ["0"]


def _check_plot(plot: Plot, page: Path, space: Workspace, update: bool, findings: Findings) -> None:
    made, picture = space.shell.folder / plot.name, page.parent / plot.picture
    if not made.is_file():
        findings.faults.append(Fault(plot.line, f"No example above has made {plot.name}."))
    elif update:
        findings.n_updated += copy_plot(made, picture)
    elif not picture.is_file():
        findings.faults.append(Fault(plot.line, f"{plot.picture} is missing. Run with --update."))


def _failure(example: Example, real: list[str]) -> Fault:
    sign = "a line 'Traceback (most recent call last):'" if example.is_python else "'$ echo $?'"
    heading = f"This example failed. If it should, follow it with {sign}."
    return Fault(example.line, "\n".join([heading, example.source, *real[-20:]]))


def _difference(example: Example, real: list[str]) -> Fault:
    lines = list(unified_diff(example.shown, real, "shown", "real", n=1, lineterm=""))
    return Fault(example.line, "\n".join(["The output differs.", example.source, *lines[:60]]))


def _rewritten(text: str, stale: list[tuple[Example, list[str]]]) -> str:
    lines = text.split("\n")
    for example, real in reversed(stale):
        old = slice(example.output_line, example.output_line + len(example.shown))
        lines[old] = [(example.indent + line).rstrip() for line in real]
    return "\n".join(lines)
