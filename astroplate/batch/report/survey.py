"""Gather the records of a run, in one pass, into the compact data that the report shows."""

import json
import math
import os
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from astroplate.batch.record import PlateRecord
from astroplate.batch.report.causes import Cause, CauseIndex, without_plate
from astroplate.batch.report.facts import Facts, logged_facts
from astroplate.batch.report.series import Provenance, find_series
from astroplate.batch.report.suspicion import TESTS, ArchiveFigures, suspicions
from astroplate.batch.state import PlateEntry
from astroplate.errors import InputError
from astroplate.notation.times import Moment
from astroplate.settings import Request

_SERIES_COLUMNS = ("series", "camera_name", "plate.camera_name", "telescope", "instrument")
_PREFIX = re.compile(r"[^\d.]*")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_NAME_FIELD = 1  # the place of the file's name in a row
_OUTLINE_STEPS = 10_000  # in a degree
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class ArchiveSurvey:
    """The plates of a run, with their series, their causes and what is suspicious about them.

    Each plate is held as one line of JSON, whose fields `templates/plates.js` names. A text that
    many plates share is stored once, and the plates hold its number.
    """

    def __init__(self, entries: Iterable[PlateEntry], request: Request) -> None:
        self.rows: list[str] = []
        self.counts: Counter[str] = Counter()
        self.index = CauseIndex()
        self._request, self._camera_name = request, request.settings().plate.camera_name
        self._texts: dict[str, int] = {}
        self._provenances: list[Provenance] = []
        self._distinct: dict[Provenance, Provenance] = {}
        self._columns = {column.name: array("d") for column in fields(ArchiveFigures)}
        for entry in entries:
            self._add(entry, entry.record or PlateRecord())
        self.figures = ArchiveFigures(**{k: np.array(v) for k, v in self._columns.items()})
        self.series = find_series(self._provenances, self.figures.scale)
        self._suspicions = self._find_suspicions()

    def shared_json(self) -> str:
        """Return all that is not in `rows`, as JSON."""
        series_of = np.zeros(len(self.rows), int)
        for number, series in enumerate(self.series):
            series_of[np.concatenate([series.usual, series.strays, series.unsolved])] = number
        return _as_json(
            {
                "texts": list(map(readable, self._texts)),
                "seriesNames": [readable(series.name) for series in self.series],
                "seriesOf": series_of.tolist(),
                "suspicions": self._suspicions,
            }
        )

    def suspicious_names(self) -> list[str]:
        """Return the file names of the suspicious plates, the gravest first."""
        return [json.loads(self.rows[plate])[_NAME_FIELD] for plate, _ in self._suspicions]

    def _add(self, entry: PlateEntry, record: PlateRecord) -> None:
        path, facts = str(entry.path), record.facts or self._logged(entry.path)
        folder, name = os.path.split(path)
        folder = os.path.join(folder, "")  # noqa: PTH118
        prefix = _PREFIX.findall(name)[0]
        provenance = Provenance(self._instrument(entry.path, facts), folder, prefix)
        self._provenances.append(self._distinct.setdefault(provenance, provenance))
        known: dict[str, Any] = {"rms_arcsec": record.rms_arcsec, "n_reference": record.n_reference}
        known.update(facts)
        for key, column in self._columns.items():
            column.append(math.nan if known.get(key) is None else known[key])

        kind = "warned" if record.is_ok else "failed"
        given = record.warnings if record.is_ok else [record.message]
        messages = [without_plate(message, path) for message in given]
        causes = list(dict.fromkeys(self.index.number_of(kind, text) for text in messages))
        for number in causes:
            self.index.causes[number].n_plates += 1
        self.counts.update(["ok"] * record.is_ok + [kind] * bool(messages))

        time = Moment(facts["jd"], facts.get("resolution_days", 0)) if "jd" in facts else None
        centre = facts.get("centre") or facts.get("given_centre")
        row = [
            *(self._text(folder), readable(name), quote(os.fsencode(entry.name))),
            *(int(record.is_ok), self._text(" ".join(record.files)), self._text(record.model)),
            *(record.n_reference, _rounded(record.rms_arcsec, 4), _rounded(facts.get("scale"), 5)),
            int(facts["mirrored"]) if "mirrored" in facts else None,
            *((str(time)[:16], round(time.julian_year, 5)) if time else ("", None)),
            *(centre if centre and math.isfinite(sum(centre)) else (None, None)),
            *(_rounded(facts.get("offset_deg"), 3), _outline(facts)),
            *(causes, list(map(self._message, messages))),
        ]
        self.rows.append(_as_json(row))

    def _logged(self, plate: Path) -> Facts:
        """Return the facts that the log gives about a plate whose file could not be read."""
        try:
            return logged_facts(self._request.resolve((), plate).settings)
        except InputError:
            return Facts()

    def _instrument(self, plate: Path, facts: Facts) -> str:
        """Return the name of a plate's series. The log is read now, as it may have been edited."""
        with suppress(InputError):  # A plate that is not in the log has failed for that reason.
            log = self._request.log
            logged = {e.key: e.value for e in log.entries(plate)} if log else {}
            if names := [str(logged[key]) for key in _SERIES_COLUMNS if key in logged]:
                return names[0] if "series" in logged else ", ".join(dict.fromkeys(names))
        return facts.get("instrument") or self._camera_name or ""

    def _text(self, text: str) -> int:
        return self._texts.setdefault(text, len(self._texts))

    def _message(self, message: str) -> list[int | str]:
        """Return the number of a message's wording, in which 0 marks a gap, and the gaps' texts."""
        parts = _NUMBER.split(message)
        return [self._text("0".join(parts[::2])), *parts[1::2]]

    def _find_suspicions(self) -> list[tuple[int, list[tuple[int, str]]]]:
        """Return each suspicious plate with its causes and reasons, the gravest plate first."""
        found = defaultdict(list)
        for series in self.series:
            for suspicion in suspicions(series, self.figures):
                found[suspicion.plate].append(suspicion)
        tests = Counter(each.test for own in found.values() for each in own)
        numbers = {
            test: self.index.add(Cause("suspicious", finding, {"": remedy}, tests[test]))
            for test, (finding, remedy) in TESTS.items()
            if tests[test]
        }
        self.counts["suspicious"] = len(found)
        listed = [(p, [(numbers[s.test], s.reason) for s in own]) for p, own in found.items()]
        return sorted(listed, key=lambda item: (-len(item[1]), item[1][0][0], item[0]))


def readable(text: str) -> str:
    """Return a text in which any byte that could not be decoded is spelt out, as in summary.csv."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _as_json(value: object) -> str:
    """Return JSON that is ASCII and has no "<", so no text can end the element that holds it."""
    return _ENCODER.encode(value).replace("<", r"\u003c")


def _rounded(value: float | None, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def _outline(facts: Facts) -> list[int]:
    """Return the RA and Dec of each corner minus those of the centre, as short whole numbers."""
    centre = facts.get("centre", [])
    return [
        round(((angle - centre[k % 2] + 180) % 360 - 180) * _OUTLINE_STEPS)
        for k, angle in enumerate(facts.get("outline", []))
        if math.isfinite(angle - centre[k % 2])
    ]
