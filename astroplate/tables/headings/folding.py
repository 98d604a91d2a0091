"""Reduce a heading to its words, so that 'PM RA', 'pm.ra' and 'RA proper motion' compare equal."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from astroplate.notation.patterns import late_pattern

_SYNONYMS = {
    word: usual
    for usual, words in {
        "error": "err errors sigma sig unc uncert uncertainty stderr σ",
        "dec": "de decl declination",
        "parallax": "plx",
        "mag": "magnitude",
        "colour": "color",
        "ref": "reference",
        "corr": "cor correlation",
        "centre": "center",
        "sep": "separation",
        "obs": "observation",
        "theta": "θ",
        "rho": "ρ",
    }.items()
    for word in words.split()
}
_PHRASES = {"right ascension": "ra", "proper motions?": "pm", "masyr": "mas yr", "kms": "km s"}
# A heading that consists only of these words is split even if nothing separates them.
_STEMS = (
    "pm ra dec error ref epoch mag flux cos icrs theta rho sep pa rv parallax x y obs time date "
    "source id delay doppler centroid pos mean exp jd mjd j2000 b1950 alpha delta"
)
_STEM = late_pattern("|".join(sorted([*_STEMS.split(), *_SYNONYMS], key=len, reverse=True)))
_BAND = late_pattern(r"([a-z]{1,2}\d?)(mag)")
_INITIALS = late_pattern(r"(?<![a-z])([a-z])\. ?([a-z])(?![a-z])\.?", re.IGNORECASE)
_CAMEL_CASE = late_pattern(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")
_FILLERS = ("of", "in", "on", "the", "per")
_UNIT = late_pattern(
    r"\b(deg|degrees|rad|hours|arcsec|arcmin|mas|uas|km|au|k?pc|mm|um|px|pix|pixels?|yr|days|sec|ms"
    r"|us|[km]?hz)(?: (yr|year|cy|s))?\b"
)


@dataclass(frozen=True)
class FoldedHeading:
    """The words of a heading, in lower case and with synonyms replaced, and any unit among them."""

    words: tuple[str, ...]
    unit: str

    @property
    def in_any_order(self) -> tuple[str, ...]:
        """The words in a form that does not depend on their order.

        A single letter keeps its side, because `ra_s` is seconds of RA and `s_ra` is not. The
        letters x and y, and the band of a magnitude, may stand anywhere.
        """
        is_free = "mag" in self.words
        return tuple(
            sorted(
                word if len(word) > 1 or word in "xy" or is_free else f"{word}{place}"
                for place, word in enumerate(self.words)
            )
        )


@lru_cache(4096)
def fold(name: str) -> FoldedHeading:
    """Fold a heading, from which any unit in brackets has been removed."""
    name = _INITIALS.sub(r"\1\2 ", unicodedata.normalize("NFKC", name).strip())
    # A sign at the end is a word, as in VizieR's `DE-`.
    parts = re.findall(r"[^\W_]+|[+\-]$", name)
    text = " ".join(word for part in parts for word in _words(part) if word not in _FILLERS)
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b{phrase}\b", word, text)
    unit = _UNIT.search(text, 1)
    if unit:
        text = text[: unit.start()] + text[unit.end() :]
    words = [_SYNONYMS.get(word, word) for word in text.split()]
    if len(words) > 1 and words[0] == "e":
        words = [*words[1:], "error"]
    return FoldedHeading(tuple(words), "/".join(filter(None, unit.groups())) if unit else "")


def _words(part: str) -> list[str]:
    """Split a run of letters and digits into known words, or else at its changes of case."""
    lower = part.lower()
    if "".join(stems := _STEM.findall(lower)) == lower:
        return stems
    if band := _BAND.fullmatch(lower):
        return list(band.groups())
    pieces = _CAMEL_CASE.split(part)
    return [word for piece in pieces for word in _words(piece)] if len(pieces) > 1 else [lower]
