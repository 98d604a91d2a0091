"""The text of the page in English and in Russian, from `wording.toml`."""

import tomllib
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

LANGUAGES = {"en": "English", "ru": "Русский"}
WORDING = tomllib.loads((files(__package__) / "wording.toml").read_text("utf-8"))


def say(language: str, path: str, /, **facts: Any) -> str:
    """Return the text at a dotted path in `wording.toml`, with the facts filled in."""
    entry = WORDING
    for key in path.split("."):
        entry = entry[key]
    return str(entry[language]).format(**facts)


@dataclass(frozen=True)
class Complaint:
    """A mistake in a request, not yet put into a language."""

    path: str  # in `wording.toml`
    facts: dict[str, Any] = field(default_factory=dict)
    suggestion: str = ""  # what the visitor may have meant

    def text(self, language: str) -> str:
        """Return the message in one language."""
        text = say(language, self.path, **self.facts)
        if self.suggestion:
            text += " " + say(language, "page.suggestion", name=self.suggestion)
        return text
