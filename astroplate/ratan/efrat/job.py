"""The reader that translates a job in EFRAT-2's command language into settings."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from astroplate.errors import InputError, suggest
from astroplate.notation.numbers import parse_number
from astroplate.notation.yaml_text import Entry
from astroplate.ratan.site import HPA_PER_MMHG

_MODES = {"per": "periscope", "avp": "azimuth", "fup": "tracking"}
_SWITCHES = ("double_alt", "f_l_contact", "phys_par", "vel_coord", "title")
_N_VALUES = {"path_data": 1, "format": 1, "object": 1, "date_utc": 2, "refr": 3, "end": 0}
_COMMANDS = (*_SWITCHES, *_N_VALUES, "mode", "coord", "azimuth", "surf_detail")
_DETAILS = {"pg": "feature.place", "pcr": "feature.offset", "pcp": "feature.polar"}
_USUAL_COORD_END = [0, 0, 1, 0, 0]


class EfratZone(tzinfo):
    """The time zone of EFRAT-2, which is Moscow time except that it stays at UT+4 from 2012 on."""

    def utcoffset(self, when: datetime | None) -> timedelta | None:
        """Return the offset from UT at a local time."""
        if when is None or when.year >= 2012:
            return timedelta(hours=4)
        return ZoneInfo("Europe/Moscow").utcoffset(when.replace(tzinfo=None))

    def fromutc(self, when: datetime) -> datetime:
        """Convert a time in UT to local time."""
        later = when + timedelta(hours=3)
        return when + (self.utcoffset(later) or timedelta())

    def dst(self, when: datetime | None) -> None:
        """Return None, because summer time is not separated from the rest of the offset."""

    def tzname(self, when: datetime | None) -> str:
        """Return the name of the zone."""
        return "EFRAT"


@dataclass
class Job:
    """One EFRAT-2 job: the name of the object, the settings, and the options for printing."""

    name: str = ""
    entries: dict[str, Entry] = field(default_factory=dict)
    switches: set[str] = field(default_factory=set)
    is_decimal: bool = False  # If false, angles are printed in degrees, minutes and seconds.


def read_job(text: str, source: str) -> Job:
    """Parse the text of a job, up to its `end` line. `source` names the file in error messages."""
    job = Job()
    lines = iter(enumerate(text.split("\n"), 1))
    for number, line in lines:
        where = f"{source}, line {number}"
        if re.match(r"\s*azimuth\s*\(", line, re.IGNORECASE):
            while ")" not in line and (following := next(lines, None)):
                line += " " + following[1].partition("#")[0]
            if ")" not in line:
                raise InputError(f"{where}: the list of azimuths never ends. Close it with ')'.")
        command, *words = re.findall(r'"[^"]*"|[^\s()]+', line.partition("#")[0]) or [""]
        if command.lower() == "end":
            break
        try:
            settings = _apply_command(job, command.lower(), words) if command else {}
        except ValueError as error:
            raise InputError(
                f"{where}: {str(error).rstrip('.')}" + "." * (str(error)[-1] != "?")
            ) from None
        job.entries |= {key: Entry(key, value, where) for key, value in settings.items()}
    has_position = "ratan.position" in job.entries
    for is_given, command in (
        ("ratan.mode" in job.entries, "mode"),
        (job.name, "object"),
        (job.name.lower() != "stellar" or has_position, "coord"),
        ("ratan.date" in job.entries, "date_utc"),
    ):
        if not is_given:
            raise InputError(f"{source}: the job has no '{command}' line. Add one before 'end'.")
    return job


def _apply_command(job: Job, command: str, words: list[str]) -> dict[str, str]:
    """Record one command in `job`, and return the settings that the command implies."""
    if command not in _COMMANDS:
        raise ValueError(f"EFRAT-2 has no command '{command}'. {suggest(command, _COMMANDS)}")
    if len(words) != _N_VALUES.get(command, len(words)):
        raise ValueError(f"'{command}' takes {_N_VALUES[command]} values, not {len(words)}")
    match [command, *words]:
        case [switch] if switch in _SWITCHES:
            job.switches.add(switch)
        case ["format", number]:
            job.is_decimal = number == "1"
        case ["object", name]:
            job.name = job.name if name.lower() == "stellar" and job.name else name
        case ["mode", "per" | "avp" as mode]:
            return {"ratan.mode": _MODES[mode]}
        case ["mode", "fup", step, steps]:
            return {"ratan.mode": "tracking", "ratan.step": step, "ratan.steps": steps}
        case ["azimuth", *values] if values:
            return {"ratan.azimuth": " ".join(values)}
        case ["date_utc", day, n_days]:
            return {"ratan.date": _date(day), "ratan.days": n_days}
        case ["coord", name, ra, dec, *rest]:
            if rest and [parse_number(word) for word in rest] != _USUAL_COORD_END:
                raise ValueError(
                    "'coord' must end with 0.0 0.0 1 0.0 0.0; for other values use --position"
                )
            job.name = name
            return {"ratan.position": f"{_sexagesimal(ra)} {_sexagesimal(dec, '+')}"}
        case ["refr", temperature, pressure_mmhg, constant]:
            return {
                "weather.temperature": temperature,
                "weather.pressure": str(parse_number(pressure_mmhg) * HPA_PER_MMHG),
                "ratan.refraction_constant": constant,
            }
        case ["surf_detail", kind, a, b, *day] if kind in _DETAILS and len(day) == (kind != "pg"):
            return {_DETAILS[kind]: f"{a} {b}"} | ({"feature.time": _date(day[0])} if day else {})
        case ["path_data", _]:
            pass
        case _:
            raise ValueError(f"'{command}' cannot take '{' '.join(words)}'; see docs/ratan.md")
    return {}


def _date(digits: str) -> str:
    """Convert YYYYMMDD to an ISO date."""
    if not re.fullmatch(r"\d{8}", digits):
        raise ValueError(f"'{digits}' is not a date; write it as YYYYMMDD")
    return f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"


def _sexagesimal(packed: str, plus: str = "") -> str:
    """Insert colons into hhmmss.s or ddmmss.s, and prefix `plus` if there is no sign."""
    if not (found := re.fullmatch(r"([+-]?)(\d{1,6})(\.\d*)?", packed)):
        raise ValueError(f"'{packed}' is not an angle; write it as hhmmss.s or ddmmss.s")
    digits = found[2].zfill(6)
    return f"{found[1] or plus}{digits[:2]}:{digits[2:4]}:{digits[4:]}{found[3] or ''}"
