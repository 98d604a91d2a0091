"""Messages that can be worded again, in another language or for another interface."""

from typing import Any

from astroplate.errors import InputError


class Phrase(str):
    """A message for the command line, with a key for its kind and the facts that it states."""

    key: str
    facts: dict[str, Any]

    def __new__(cls, text: str, key: str = "", **facts: Any) -> "Phrase":
        self = super().__new__(cls, text)
        self.key, self.facts = key, facts
        return self


def mistake(text: str, key: str, **facts: Any) -> InputError:
    """Return an `InputError` whose message is a `Phrase`."""
    return InputError(Phrase(text, key, **facts))
