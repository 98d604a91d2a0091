"""The instants that a header's keywords give: the start, the middle or the end of the exposure."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from astroplate.notation.dates import in_order
from astroplate.notation.time_scales import declared_scale
from astroplate.notation.times import Moment, parse_time
from astroplate.tables.header.cards import Cards

START, MIDDLE, END = "start", "middle", "end"
DAY_S = 86400.0

_START_CLOCKS: tuple[str, ...]
# A bare UT comes after the keywords that name the start, as at Subaru it may be the middle.
_START_CLOCKS = ("TIME-OBS", "UTSTART", "UT-START", "UT-STR", "UT", "UTC-OBS", "UT-OBS", "TIME-BEG")
_START_CLOCKS += ("UTC", "UTIME", "EXPSTART")
_END_CLOCKS = ("TIME-END", "UTEND", "UT-END", "UTSTOP", "UT-STOP")
_MIDDLE_CLOCKS = ("UTMIDDLE", "UT-MID", "UTMID")
# The phase of the exposure that each keyword gives, with the most trusted keyword first. None means
# that the name does not fix the phase: the comment may, and the start is assumed otherwise.
KEYWORDS = {
    **dict.fromkeys(("DATE-AVG", "MJD-AVG", "JD-AVG", "DATE-MID", "MJD-MID", "JD-MID"), MIDDLE),
    "MIDPOINT": MIDDLE,
    **dict.fromkeys(("DATE-BEG", "MJD-BEG", "JD-BEG"), START),
    **dict.fromkeys(("DATE-OBS", "MJD-OBS", "JD-OBS"), None),
    **dict.fromkeys(("DATE-END", "MJD-END", "JD-END", "DATE-EXP"), END),
    **dict.fromkeys(("JD", "MJD"), None),
}
# These hold a Julian date in Siril's headers, an MJD in HST's, and other things elsewhere.
_IF_JULIAN = {"EXPMID": MIDDLE, "EXPSTART": START, "EXPEND": END}
_IF_JULIAN |= {"MJDMID": MIDDLE, "MJDSTART": START, "MJD-STR": START, "MJDEND": END}
_PHASES = {
    START: r"\b(start|begin|open)",
    MIDDLE: r"\b(mid(?!night)|cent(re|er|ral)\b|average)",
    END: r"\b(end|stop|clos|frame (grabbed|received))",
}
_SCALES = {scale: rf"\b{scale}\b" for scale in ("TAI", "TT", "TDB", "GPS")} | {"UTC": r"\bUTC?\b"}
_NOT_THE_EXPOSURE = r"helio|bary|\b[HB]JD|creat|\bwritten|generat"


@dataclass(frozen=True)
class Instant:
    """One instant of an exposure on the civil time scale, and the keywords that give it."""

    keys: tuple[str, ...]
    moment: Moment
    phase: str | None  # None if neither the name nor the comment says; it is then the start.
    precision_s: float = 0.0  # the last digit of a Julian date, or of a time without seconds


def read_instants(cards: Cards, date_order: str | None) -> tuple[list[Instant], list[str]]:
    """Return a header's instants with the most trusted first, and a complaint for each bad one."""
    instants, complaints = [], []
    for key in KEYWORDS:
        if key == "DATE-EXP" and cards.meaning(key, _PHASES) != END:
            continue  # Only its comment makes this keyword the end, as in a Seestar's header.
        if key in cards.values and not (key[:4] != "DATE" and cards.says(key, _NOT_THE_EXPOSURE)):
            try:
                instants.append(_instant(cards, key, date_order))
            except ValueError as error:
                complaints.append(f"{cards.origin(key)}: {error}.")
    if any("JD" not in instant.keys[0] or instant.precision_s < DAY_S for instant in instants):
        # Beside another date, a Julian date with no fraction names only the night.
        instants = [
            replace(i, moment=Moment(i.moment.jd, 1.0)) if i.precision_s >= DAY_S else i
            for i in instants
        ]
    return instants + _from_clocks(cards, instants) + _from_julian_dates(cards), complaints


def scale_of(cards: Cards, key: str) -> str:
    """Return the time scale of a keyword: from its name, its comment or TIMESYS, or else UTC."""
    if key.startswith("UT"):
        return "UTC"
    if cards.meaning(key, _SCALES) in ("TAI", "TT", "TDB") and "TIMESYS" not in cards.values:
        return str(cards.meaning(key, _SCALES))
    return declared_scale(cards.values.get("TIMESYS")) or "UTC"


def scale_in_comment(cards: Cards, key: str) -> str | None:
    """Return the time scale that a keyword's comment names, or None."""
    return cards.meaning(key, _SCALES)


def _instant(cards: Cards, key: str, date_order: str | None) -> Instant:
    """Read one keyword, joined to a keyword for the time of day if it holds only a date."""
    text, keys = cards.values[key], [key]
    if "JD" in key:
        is_modified = key[0] == "M" or 1e4 < (cards.number(key) or 0) < 1e5
        precision_s = DAY_S / 10 ** len(text.partition(".")[2].rstrip("0")[:12])
        text = f"{'MJD' if is_modified else 'JD'} {text}"
    else:
        text = _with_full_year(in_order(text, date_order) if date_order else text)
        clocks = {MIDDLE: _MIDDLE_CLOCKS, END: _END_CLOCKS}.get(KEYWORDS[key] or "", _START_CLOCKS)
        clocks += ("TIME",) if key == "DATE-OBS" else ()
        if ":" not in text and (
            found := next(filter(None, (_clock(cards, k) for k in clocks)), None)
        ):
            keys.append(found[0])
            text = found[1] if _has_date(found[1]) else f"{text} {found[1]}"
        precision_s = 60.0 if text.count(":") == 1 else 0.0
    phase = KEYWORDS[key] or cards.meaning(keys[-1], _PHASES)
    return Instant(tuple(keys), parse_time(text, scale_of(cards, keys[-1])), phase, precision_s)


def _from_julian_dates(cards: Cards) -> list[Instant]:
    """Return the instants of keywords such as EXPSTART, if they hold a Julian date or an MJD."""
    found = []
    for key, phase in _IF_JULIAN.items():
        number, decimals = cards.number(key) or 0, cards.values.get(key, "").partition(".")[2]
        kind = "MJD" if 4e4 < number < 7e4 else "JD" if 2.39e6 < number < 2.47e6 else None
        is_other = cards.says(key, rf"{_NOT_THE_EXPOSURE}|\[s\]|\bsec")
        if kind and decimals.strip("0") and not is_other:
            moment = parse_time(f"{kind} {number!r}", scale_of(cards, key))
            found.append(Instant((key,), moment, phase, DAY_S / 10 ** len(decimals[:12])))
    return found


def _with_full_year(text: str) -> str:
    """Rewrite DD/MM/YY, the standard form until 1999, in which the year counts from 1900."""
    found = re.fullmatch(r"(\d\d?)/(\d\d?)/(1?\d\d)", text)
    return f"{1900 + int(found[3])}-{found[2]}-{found[1]}" if found else text


def _clock(cards: Cards, key: str) -> tuple[str, str] | None:
    """Return a keyword and its time of day, or None if it does not hold one."""
    text = re.sub(r"^(\d\d?) (\d\d) (?=\d)", r"\1:\2:", cards.values.get(key, ""))
    return (key, text) if re.search(r"\d[:h]\d", text) else None


def _has_date(clock: str) -> bool:
    return bool(re.match(r"\d{4}-", clock))


def _from_clocks(cards: Cards, instants: list[Instant]) -> list[Instant]:
    """Return the middle and the end where a keyword such as UTEND gives only their time of day."""
    dated = next((i for i in instants if i.keys[0] in ("DATE-BEG", "DATE-OBS")), None)
    found = []
    for phase, keys in ((MIDDLE, _MIDDLE_CLOCKS), (END, _END_CLOCKS)):
        clock = next(filter(None, (_clock(cards, key) for key in keys)), None)
        if not dated or not clock or any(clock[0] in instant.keys for instant in instants):
            continue
        text = clock[1] if _has_date(clock[1]) else f"{str(dated.moment)[:10]} {clock[1]}"
        with suppress(ValueError):
            jd = parse_time(text, scale_of(cards, clock[0])).jd
            jd -= round(jd - dated.moment.jd) * dated.moment.has_time_of_day
            found.append(Instant((dated.keys[0], clock[0]), Moment(jd), phase))
    return found
