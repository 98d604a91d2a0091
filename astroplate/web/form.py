"""Read the fields of one request, and turn them into settings or into complaints."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from urllib.parse import urlencode

from astroplate.errors import InputError, listed
from astroplate.notation.yaml_text import Entry
from astroplate.ratan.ephemeris import planned_rows
from astroplate.ratan.phrases import Phrase
from astroplate.settings import Request, Settings
from astroplate.web.fields import FORM_FIELDS, MOST_ROWS, OPTIONAL_COLUMNS
from astroplate.web.wording import WORDING, Complaint

_PRESENTATION = ("lang", "format", "row")  # These do not change the table.
_MOST_QUOTED = 40  # characters of an unknown field's name


@dataclass
class Submission:
    """What a visitor typed, what was understood of it, and what is wrong with it."""

    typed: dict[str, str] = field(default_factory=dict)  # every known field that is not blank
    valid: dict[str, str] = field(default_factory=dict)  # the tidied text of the good fields
    complaints: dict[str, Complaint] = field(default_factory=dict)  # by the name of the field
    is_blank: bool = True  # If true, the visitor asks only for the empty form.

    @classmethod
    def of(cls, query: Mapping[str, Sequence[str]]) -> "Submission":
        """Check each field of a query by itself."""
        merged: dict[str, list[str]] = {}
        for name, texts in query.items():
            words = (" ".join(text.split()) for text in texts)
            merged.setdefault(name.replace("_", "-"), []).extend(filter(None, words))
        self = cls(is_blank=set(merged) <= {"lang"})
        if unknown := [name for name in query if name.replace("_", "-") not in FORM_FIELDS]:
            names = listed(repr(name[:_MOST_QUOTED]) for name in unknown)
            facts = {"known": ", ".join(FORM_FIELDS)}
            self.complaints[names] = Complaint("page.unknown_field", facts)
        for name, texts in merged.items():
            if name in FORM_FIELDS and texts:
                # Each ticked box sends the field `columns` again.
                self._read(name, [",".join(texts)] if name == "columns" else texts)
        return self

    def _read(self, name: str, texts: list[str]) -> None:
        declared, text = FORM_FIELDS[name], texts[-1]
        self.typed[name] = text
        if len(set(texts)) > 1:
            self.complaints[name] = Complaint("page.repeated")
        elif len(text) > declared.longest or not text.isprintable():
            self.complaints[name] = Complaint("page.not_a_line", {"most": declared.longest})
        elif declared.choices and text.lower() not in declared.choices:
            choices = ", ".join(declared.choices)
            self.complaints[name] = Complaint("page.not_a_choice", {"choices": choices})
        else:
            try:
                tidy = text.lower() if declared.choices else declared.tidy(text)
                if declared.setting:
                    Request.of(None, [Entry(declared.setting, tidy, name)])
                self.valid[name] = tidy
            except (ValueError, OverflowError, InputError):
                self.complaints[name] = Complaint(f"field.{name}.remedy", {"most": MOST_ROWS})

    def settings(self, server: Request) -> Settings | None:
        """Return the server's settings overridden by the fields, or None if there is a complaint.

        A missing object or date, or a table that would be too long, adds a complaint.
        """
        given = [
            Entry(setting, text, name)
            for name, text in self.valid.items()
            if (setting := FORM_FIELDS[name].setting)
        ]
        settings = replace(server, command_line=(*server.command_line, *given)).settings()
        for name, value in (("object", self.valid.get("object")), ("date", settings.ratan.date)):
            if value is None:
                self.complaints.setdefault(name, Complaint(f"field.{name}.remedy"))
        is_countable = self.complaints.keys().isdisjoint(("days", "mode", "azimuth", "steps"))
        if is_countable and (n_rows := planned_rows(settings.ratan)) > MOST_ROWS:
            name = "days" if n_rows <= MOST_ROWS * settings.ratan.days else "azimuth"
            name = "steps" if name == "azimuth" and settings.ratan.mode == "tracking" else name
            facts = {"rows": n_rows, "most": MOST_ROWS}
            self.complaints[name] = Complaint("page.too_many_rows", facts)
        return None if self.complaints else settings

    def complain(self, phrase: Phrase, source_names: Sequence[str]) -> None:
        """Put a mistake beside the first of its fields that is filled in.

        For an unknown object, suggest the body or the source whose name is nearest.
        """
        names = WORDING["phrase"][phrase.key]["fields"]
        name = next((name for name in names if name in self.typed), names[0])
        is_unknown = phrase.key in ("no_object", "not_listed")
        suggestion = _nearest_name(self.typed["object"], source_names) if is_unknown else ""
        self.complaints[name] = Complaint(f"phrase.{phrase.key}", phrase.facts, suggestion)

    @property
    def split_azimuth(self) -> str:
        """A pair such as 7,5 that was read as two azimuths but may be one number, or nothing."""
        lone_pair = r"(?<!\S)[-−+]?\d+,[1-9]\d*(?![\d.:]|,\d)"
        found = re.search(lone_pair, self.valid.get("azimuth", ""))
        return found[0] if found else ""

    @property
    def column_groups(self) -> list[str]:
        """The optional groups of columns that are wanted. By default, all are."""
        named = self.valid.get("columns")
        return [group for group in OPTIONAL_COLUMNS if named is None or group in named.split(",")]

    @property
    def is_sexagesimal(self) -> bool:
        """Whether angles are wanted in degrees, minutes and seconds."""
        return self.valid.get("angles") == "sexagesimal"

    def address(self, **presentation: object) -> str:
        """Return the relative address of this request, with the `lang`, `format` or `row` given."""
        kept = {name: text for name, text in self.typed.items() if name not in _PRESENTATION}
        added = {name: value for name, value in presentation.items() if value}
        return "?" + urlencode(kept | added, safe=":,/")


def _nearest_name(text: str, source_names: Sequence[str]) -> str:
    """Return the name of the body or source that the text most resembles, or nothing."""
    bodies = [name for names in WORDING["body"].values() for name in names.values()]
    known = {name.lower(): name for name in (*bodies, *source_names)}
    return next((known[name] for name in get_close_matches(text.lower(), known, n=1)), "")
