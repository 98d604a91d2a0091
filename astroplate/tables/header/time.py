"""The time of mid-exposure, from the keywords of FITS 4.0 and those of common programs."""

from dataclasses import replace

from astroplate.notation.dates import in_order
from astroplate.notation.patterns import late_pattern
from astroplate.notation.time_scales import declared_scale
from astroplate.notation.times import Moment, parse_time
from astroplate.notation.yaml_text import FALLBACK, Entry
from astroplate.tables.header.cards import Cards
from astroplate.tables.header.duration import (
    Duration,
    contradicting_duration,
    read_duration,
    unused_duration,
)
from astroplate.tables.header.instants import (
    DAY_S,
    END,
    KEYWORDS,
    MIDDLE,
    START,
    Instant,
    read_instants,
    scale_in_comment,
    scale_of,
)

_REMEDY = "give the time of mid-exposure in UT with --time."
_ROUNDING_S = 2.0
_OVERHEAD_S = 60.0  # A recorded end may include the shutter's delay and the readout.
_LIKE_DATE = late_pattern(
    r"(OBS|UTC?|EXP|START|PLATE)-?(DATE?|M?JD)|DATE?-?(OBS|UTC?|ORIG|LOC|START|STA).*|JULIAN|"
    r"JUL-?DATE?|[HB]JD.*|M?JD-?(OBS|UTC?|START|STA|STR|HELIO)|EXP(START|MID)|OBS-?TIME|YEAR-AVG"
)
_DESCRIBED_DATE = r"(date|epoch) of (the )?(obs|exposure|plate$)|observation date"
_LIKE_CLOCK = late_pattern(
    r"UT.*|(OBS|START|EXP)-?(TIME?|UTC?|START)|TIME-?(OBS|START|STA)?|TMS-ORIG"
)
_LIKE_SCALE = late_pattern(r"TIME?-?(SYS(TEM)?|SCAL?E?|ZONE?|STD)|T-?(SYS|SCALE|ZONE)|TZ")
# Comments that date a file or a readout, or an unspecified instant of the exposure.
_NOT_THE_START = r"creat|writ(e|ten|ing)|saved|download|read-?out|typical|\bmean\b(?! time)"
# The number of frames that were combined into one image, as stacking programs record it.
_FRAME_COUNTS = ("STACKCNT", "NCOMBINE", "NUMFRAME", "SNAPSHOT", "NSTACK", "NIMAGES", "LIGH-CNT")
# The values of TIMEFLAG by which a plate archive marks a time that is not to be trusted.
_DOUBTFUL = ("error", "missing", "uncertain")


def time_entry(cards: Cards, date_order: str | None) -> Entry | None:
    """Return the entry for the time of mid-exposure, or None if no keyword concerns the time.

    If the keywords give no valid time, the entry has no value and its warnings say why.
    """
    instants, complaints = read_instants(cards, date_order)
    if not instants:
        return _without_instants(cards, complaints, date_order)
    warnings = [f"{complaint} That keyword is ignored." for complaint in complaints]
    duration = read_duration(cards)
    timed = _with_phases([i for i in instants if i.moment.has_time_of_day], duration)
    if timed:
        moment, keys = _middle(cards, timed, duration, warnings)
    else:
        moment, keys = instants[0].moment, instants[0].keys
        clocks = (k for k in cards.values if _LIKE_CLOCK.fullmatch(k) and "DAT" not in k)
        clocks = (k for k in clocks if not duration or k != duration.key)
        if clock := next((k for k in clocks if cards.values[k][0].isdigit()), None):
            warnings.append(
                f"{cards.origin(clock)}: it looks like the time of day, but was not used. Write "
                f"the start as TIME-OBS = 'hh:mm:ss', or {_REMEDY}"
            )
    for other in instants:
        is_date = not other.moment.has_time_of_day and other.moment.resolution_days <= 1
        if is_date and abs(other.moment.jd - moment.jd) > 2:
            warnings.append(_contradiction(cards, keys, other.keys, moment))
    if timed:
        used = next(instant for instant in timed if instant.keys[0] == keys[0])
        warnings += scale_warnings(cards, used.keys[-1])
        if scale_of(cards, used.keys[-1]) != "UTC" and "TIMESYS" in cards.values:
            keys += ("TIMESYS",)
    if (cards.number("NUMEXP") or 1) > 1:
        warnings.append(
            f"{cards.origin('NUMEXP')}: the plate has {cards.values['NUMEXP']} exposures, and "
            f"every row is dated {moment}. If the difference matters, give each row's time in a "
            "column named time."
        )
    if cards.values.get("TIMEFLAG", "").lower() in _DOUBTFUL:
        warnings.append(
            f"{cards.origin('TIMEFLAG')}: the archive marks the time as "
            f"'{cards.values['TIMEFLAG']}', but {moment} is used. Check the logbook, and {_REMEDY}"
        )
    return Entry("time", str(moment), cards.origin(*keys), warnings=tuple(warnings))


def in_declared_scale(cards: Cards, entry: Entry) -> Entry:
    """Return a header's own `time` line, converted from the time scale that TIMESYS declares."""
    scale = scale_of(cards, "TIME")
    value = (
        entry.value
        if scale == "UTC" or str(entry.value)[-1].isalpha()
        else f"{entry.value} {scale}"
    )
    return replace(entry, value=value, warnings=tuple(scale_warnings(cards, "TIME")))


def scale_warnings(cards: Cards, key: str) -> list[str]:
    """Return warnings if the time scale of the keyword `key` is unknown or in doubt."""
    declared, stated = cards.values.get("TIMESYS"), scale_in_comment(cards, key)
    if declared and not declared_scale(declared) and not key.startswith("UT"):
        return [
            f"{cards.origin('TIMESYS')}: the time scale '{declared}' is not known, so the time is "
            f"taken as UTC. Write UTC, TAI, TT, TDB or GPS, or {_REMEDY}"
        ]
    scale = scale_of(cards, key)
    if stated and declared and stated not in (scale, "GPS") and (stated, scale) != ("UTC", "UT1"):
        return [
            f"{cards.origin(key, 'TIMESYS')}: the comment says {stated}, but the time is taken as "
            f"{scale}. If that is wrong, {_REMEDY}"
        ]
    if not stated and cards.says(key, r"\blocal\b"):
        return [
            f"{cards.origin(key)}: its comment says that it is a local time, but it is taken as "
            f"UT. To correct that, {_REMEDY}"
        ]
    alike = (
        k for k in cards.values if _LIKE_SCALE.fullmatch(k) or cards.says(k, "time (scale|system)")
    )
    for other in () if declared or stated or key.startswith("UT") else alike:
        is_zone = "Z" in other and cards.number(other) != 0
        named = declared_scale(cards.values[other])
        if named not in ("UTC", "UT1") and (is_zone or cards.number(other) is None):
            return [
                f"{cards.origin(other)}: '{cards.values[other]}' looks like a time scale or zone, "
                f"but the time is taken as UTC. Name the scale in TIMESYS, or {_REMEDY}"
            ]
    return []


def _without_instants(cards: Cards, complaints: list[str], date_order: str | None) -> Entry | None:
    """Return the time in the keyword TIME, or else an entry that only warns, or else None."""
    warnings = [f"{complaint} The keyword is ignored; {_REMEDY}" for complaint in complaints]
    if "TIME" in cards.values:
        text = cards.values["TIME"]
        try:
            text = in_order(text, date_order) if date_order else text
            parse_time(text)
            return in_declared_scale(cards, Entry("time", text, cards.origin("TIME")))
        except ValueError as error:
            warnings.append(f"{cards.origin('TIME')}: {error}. The keyword is ignored.")
    alike = (
        key
        for key in cards.values
        if key in KEYWORDS or _LIKE_DATE.fullmatch(key) or cards.says(key, _DESCRIBED_DATE)
    )
    if not warnings and (key := next((k for k in alike if k != "DATE"), None)):
        warnings.append(
            f"{cards.origin(key)}: '{cards.values[key]}' looks like the date of the exposure, but "
            f"was not used. Write the start in UT as DATE-OBS, or {_REMEDY}"
        )
    return (
        Entry(FALLBACK + "time", None, cards.source, warnings=tuple(warnings)) if warnings else None
    )


def _with_phases(instants: list[Instant], duration: Duration | None) -> list[Instant]:
    """Give an instant of unknown phase the phase of another keyword for the same instant."""
    if not duration or duration.seconds < 4 * _ROUNDING_S:
        return instants
    known = sorted((i for i in instants if i.phase), key=lambda i: i.phase != START)

    def phase(instant: Instant) -> str | None:
        same = (k.phase for k in known if abs(_seconds(k, instant)) < _ROUNDING_S)
        return instant.phase or next(same, None)

    return [replace(instant, phase=phase(instant)) for instant in instants]


def _middle(
    cards: Cards, instants: list[Instant], duration: Duration | None, warnings: list[str]
) -> tuple[Moment, tuple[str, ...]]:
    """Return the middle of the exposure and the keywords used, and add to `warnings`."""
    # A bare JD or MJD may be any instant of the exposure, so it is used only if it is alone.
    loose = [i for i in instants if i.keys[0] in ("JD", "MJD") and not i.phase]
    loose = loose if len(loose) < len(instants) else []
    by_phase = {i.phase or START: i for i in reversed(instants) if i not in loose}
    start, middle, end = map(by_phase.get, (START, MIDDLE, END))
    span_s = _seconds(end, start) if start and end else None
    if duration and duration.is_unit_assumed and span_s is not None:
        duration = None  # The start and the end settle the length.
    stack = next((key for key in _FRAME_COUNTS if (cards.number(key) or 0) > 1), None)
    if duration and end and (span_s or 0) > duration.seconds + _OVERHEAD_S:
        # The length is then that of one frame, or leaves out the pauses between the frames.
        duration = None if stack or end.keys == ("EXPEND",) else duration
    keys: tuple[str, ...]
    if middle:
        jd, keys = middle.moment.jd, middle.keys
    elif start and end and span_s is not None and span_s >= 0 and _spans(duration, span_s):
        jd, keys = (start.moment.jd + end.moment.jd) / 2, start.keys + end.keys
    else:
        edge = start or end
        assert edge
        half_s = (0.5 if start else -0.5) * (duration.seconds if duration else 0)
        jd, keys = (
            edge.moment.jd + half_s / DAY_S,
            edge.keys + ((duration.key,) if duration else ()),
        )
        warnings += _duration_warnings(cards, duration, START if start else END)
        if not edge.phase and span_s is None and half_s > _ROUNDING_S:
            warnings += _phase_warnings(cards, edge.keys[-1])
        if stack and span_s is None:
            warnings.append(
                f"{cards.origin(stack)}: the image is a stack of {cards.values[stack]} frames, and "
                f"the header does not give both its start and its end. So {Moment(jd)} may not be "
                f"the middle of the stack. If the difference matters, {_REMEDY}"
            )

    length_s = duration.seconds if duration and not duration.is_unit_assumed else span_s
    for other in instants:
        same = by_phase.get(other.phase or START)
        allowed_s = _ROUNDING_S + max(i.precision_s for i in (other, same or other))
        from_middle_s = (other.moment.jd - jd) * DAY_S
        if other in loose:
            agrees = abs(from_middle_s) <= (length_s or 0) / 2 + _OVERHEAD_S + allowed_s
        elif same and same is not other:
            agrees = abs(_seconds(other, same)) <= allowed_s
        elif other.keys[-1] in keys:
            agrees = True
        else:
            outward_s = from_middle_s if other is end else -from_middle_s
            half_s = (span_s if middle and span_s is not None else length_s or 0) / 2
            agrees = abs(outward_s - half_s) <= _OVERHEAD_S + allowed_s
            agrees |= length_s is None and 0 <= outward_s < DAY_S / 2
        if not agrees:
            warnings.append(_contradiction(cards, keys, other.keys, Moment(jd)))
    return Moment(jd), keys


def _spans(duration: Duration | None, span_s: float) -> bool:
    """Return whether the start and the end, which are `span_s` apart, should give the middle.

    They do if no length is given, or if XPOSURE is shorter, as it leaves out any interruptions.
    """
    return duration is None or (duration.key == "XPOSURE" and duration.seconds <= span_s)


def _duration_warnings(cards: Cards, duration: Duration | None, edge: str) -> list[str]:
    """Return warnings about the length by which the start or the end was moved to the middle."""
    if duration is None:
        return [
            f"{cards.origin(key)}: '{cards.values[key]}' looks like the exposure's length, but was "
            f"not used, so the time is that of the {edge}. Write it in seconds as EXPTIME, or "
            f"{_REMEDY}"
            for key in filter(None, [unused_duration(cards)])
        ]
    if duration.is_unit_assumed and duration.seconds:
        return [
            f"{cards.origin(duration.key)}: it has no unit, and is taken as {duration.seconds:g} "
            f"seconds, though some archives give minutes. Put [s] or [min] in its comment, or "
            f"{_REMEDY}"
        ]
    return [
        f"{cards.origin(duration.key, other)}: they give different lengths of the exposure, and "
        f"{duration.key} is used. If that is wrong, {_REMEDY}"
        for other in filter(None, [contradicting_duration(cards, duration)])
    ]


def _phase_warnings(cards: Cards, key: str) -> list[str]:
    """Return a warning if a keyword is taken as the start, but its comment suggests otherwise."""
    if not cards.says(key, _NOT_THE_START):
        return []
    return [
        f"{cards.origin(key)}: it is taken as the start of the exposure, but its comment, "
        f"'{cards.comments[key]}', may mean the middle or the end. If it does, {_REMEDY}"
    ]


def _contradiction(cards: Cards, used: tuple[str, ...], other: tuple[str, ...], at: Moment) -> str:
    return (
        f"{cards.origin(other[-1])}: '{cards.values[other[-1]]}' contradicts the time that is "
        f"used, {at} from {' and '.join(used)}. If that time is wrong, {_REMEDY}"
    )


def _seconds(later: Instant, earlier: Instant) -> float:
    return (later.moment.jd - earlier.moment.jd) * DAY_S
