"""The remarks and warnings of many plates, gathered so that none is repeated."""

import re
from collections import defaultdict
from collections.abc import Sequence

from astroplate.errors import count, listed
from astroplate.messages import Notes, about
from astroplate.plate.input.exposures import Exposure

_NUMBER = re.compile(r"(?<![\w.])[-+−]?\d+(\.\d+)?")
_MOST_ALIKE = 3


def add_plate_notes(exposures: Sequence[Exposure], own: Sequence[Notes], notes: Notes) -> None:
    """Add the notes of the plates, and those made while each was placed, to the run's `notes`."""
    remarks, warnings = [], []
    for exposure, found in zip(exposures, own, strict=True):
        source = exposure.measures.source
        remarks += [(source, text) for text in (*exposure.columns.remarks, *found.remarks)]
        warnings += [(source, text) for text in (*exposure.warnings, *found.warnings)]
    n_plates = len({exposure.measures.source for exposure in exposures})
    notes.add_new(_gathered(remarks, n_plates), _gathered(warnings, n_plates))


def _gathered(messages: list[tuple[str, str]], n_plates: int) -> list[str]:
    """Return each message once, with the names of its plates unless it is about all of them.

    Of many messages that differ only in their numbers, the first stands for the rest.
    """
    kinds: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for source, message in messages:
        text = message.removeprefix(f"{source}: ")
        kinds[_NUMBER.sub("", text.replace(source, ""))][text][source] = None
    lines = []
    for texts in kinds.values():
        shown = list(texts.items())[: 1 if len(texts) > _MOST_ALIKE else None]
        for text, sources in shown:
            is_about_all = len(sources) == n_plates > 1
            lines.append(text if is_about_all else about(listed(sources, _MOST_ALIKE), text))
        if len(shown) < len(texts):
            others = {
                s: None for sources in texts.values() for s in sources if s not in shown[0][1]
            }
            lines[-1] += f" Similar notes were made for {count(len(others), 'other plate')}"
            lines[-1] += f": {listed(others, _MOST_ALIKE)}."
    return lines
