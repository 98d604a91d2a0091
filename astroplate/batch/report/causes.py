"""Group the failures and warnings of a batch by their cause.

A message says what is wrong, and then what to do. Two messages have the same cause if they say the
same apart from their particulars: file names, numbers, quoted values and lists.
"""

import re
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import lru_cache

GAP = "…"

_PLACE = re.compile(
    r"^(the file|\S+\.\w+)?(,? ?(and )?(header )?(line|row|column|keyword|chip|meta)s?\b[^:]*)?: "
)
_QUOTED = r"(?<!\w)'.*?'(?!\w)"
_PARTICULARS = re.compile(
    rf"""{_QUOTED}
    | (?<=among\ )[^;]*,[^;]* | (?<=such\ as\ ).*   # lists and examples
    | (?<=\()[^()]{{12,}}(?=\))                     # an aside, or the message of a library
    | [^\s(]*/[^\s,:;)]* | [^\s(]+\.(?:csv|txt|dat|cat|fits?|tiff?|png|jpe?g|ya?ml|gz)\b
    | (?<![\w.])[-+−]?\d(?:[\d.,:T/-]*\d)?(?:e[-+]?\d+)?""",
    re.VERBOSE,
)
_GAPS = re.compile(rf"{GAP}(?:(?:,| or| and|) {GAP})+")
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z])")
_LEAST_LIKENESS = 0.6
_MOST_CHARACTERS = 2000  # A message may quote a long line of a damaged file.
_MOST_REMEDIES = 3
_MOST_CAUSES = 200  # Nobody reads more, and each new wording is compared with all the causes.


@dataclass
class Cause:
    """One reason for a failure, a warning or a suspicion, with the number of plates it affects."""

    kind: str  # "failed", "warned" or "suspicious"
    finding: str  # What differs from plate to plate is replaced by `GAP`.
    remedies: dict[str, str] = field(default_factory=dict)  # by their wording without particulars
    n_plates: int = 0


class CauseIndex:
    """The causes that have been met so far, in order."""

    def __init__(self) -> None:
        self.causes: list[Cause] = []
        self._by_wording: dict[tuple[str, str], int] = {}
        self.number_of = lru_cache(1024)(self._number_of)

    def add(self, cause: Cause) -> int:
        """Add a cause, and return its number."""
        self.causes.append(cause)
        return len(self.causes) - 1

    def _number_of(self, kind: str, message: str) -> int:
        """Return the number of the cause of a message that calls its plate "the file"."""
        finding, remedy = split_message(message[:_MOST_CHARACTERS])
        general, advice = _general(finding), _key(_general(remedy))
        number = self._by_wording.get((kind, _key(general)))
        if number is None and len(self.causes) >= _MOST_CAUSES:
            return self._other(kind)
        if number is None:
            if (number := self._alike(kind, general, advice)) is None:
                number = self.add(Cause(kind, finding))
            else:
                self.causes[number].finding = _in_common(self.causes[number].finding, general)
            self._by_wording[kind, _key(general)] = number
        cause = self.causes[number]
        if cause.finding != finding:
            cause.finding = _general(cause.finding)
        if remedy and len(cause.remedies) < _MOST_REMEDIES:
            cause.remedies.setdefault(advice, remedy)
        return number

    def _alike(self, kind: str, general: str, advice: str) -> int | None:
        """Return the cause that has the same remedy and nearly the same finding, if one has."""
        words = _key(general).split()
        for number, cause in enumerate(self.causes):
            if cause.kind == kind and advice in cause.remedies:
                known = _key(_general(cause.finding)).split()
                if SequenceMatcher(None, known, words).ratio() >= _LEAST_LIKENESS:
                    return number
        return None

    def _other(self, kind: str) -> int:
        if (kind, GAP * 2) not in self._by_wording:
            other = Cause(kind, "other causes", {"": "Read the message of each plate."})
            self._by_wording[kind, GAP * 2] = self.add(other)
        return self._by_wording[kind, GAP * 2]


def without_plate(message: str, plate: str) -> str:
    """Return a message with "the file" in place of its plate's path, which may hold any text.

    The message may give the path from another working folder.
    """
    before, name, _ = message.partition(plate.rpartition("/")[2])
    is_path = before.endswith("/") and " " not in before
    if name and not message.startswith(plate) and (is_path or plate.endswith(f"/{before}{name}")):
        plate = before + name
    message = message.removeprefix(f"{plate}: ")
    # A name with no extension may be an ordinary word.
    is_distinct = "." in plate or "/" in plate
    return message.replace(plate, "the file", -1 if is_distinct else message.startswith(plate))


def split_message(message: str) -> tuple[str, str]:
    """Return what is wrong, without the place in the file, and what to do about it.

    The finding is the first sentence, or the part before a semicolon if that comes sooner. A stop
    within quotation marks ends nothing.
    """
    text = _PLACE.sub("", message, count=1)
    unquoted = re.sub(_QUOTED, lambda found: "_" * len(found[0]), text)
    sentence = _SENTENCE_END.split(unquoted, maxsplit=1)[0]
    end = len(sentence.partition("; ")[0])
    remedy = text[end:].lstrip("; ")
    return text[:end].removesuffix("."), remedy[:1].upper() + remedy[1:]


@lru_cache(1024)
def _general(text: str) -> str:
    """Return a text with a gap in place of each particular."""
    return _GAPS.sub(GAP, _PARTICULARS.sub(GAP, text))


@lru_cache(1024)
def _key(general: str) -> str:
    """Return a wording in which singular and plural are alike."""
    return re.sub(r"\b(is|are|was|were|has|have)\b|s\b", "", general.lower())


def _in_common(finding: str, general: str) -> str:
    """Return the words that two findings share, with a gap wherever they differ."""
    ours, words = _general(finding).split(), []
    for change, start, end, _, _ in SequenceMatcher(None, ours, general.split()).get_opcodes():
        words += ours[start:end] if change == "equal" else [GAP]
    return _GAPS.sub(GAP, " ".join(words))
