"""Find unused columns that seem to hold a quantity which a table lacks.

Such a column is not read, because a guess could give a wrong result. The user is told instead.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache

from astroplate.notation.times import parse_time
from astroplate.tables.column_aliases import folded
from astroplate.tables.headings import units
from astroplate.tables.headings.assignment import holds_numbers, sample
from astroplate.tables.headings.descriptors import ucd_words
from astroplate.tables.table import Table


@dataclass(frozen=True)
class Resemblance:
    """How to recognise a column that may hold a quantity.

    `words` and `ucd` list alternatives, separated by commas. In each alternative, every
    space-separated term must occur, and a term may offer a choice such as `ra|alpha`.
    """

    name: str  # the standard name
    meaning: str  # for the message
    words: str
    ucd: str = ""
    unit: units.Dimension | None = None  # Any column in such a unit resembles the quantity.
    never: str = ""  # words that rule a heading out
    needs: str = ""  # The quantity matters only if the table has these columns,
    unless: str = ""  # and none of these.


_RA, _DEC = "ra|alpha|α|a|east|x|acos", "dec|delta|δ|d|north|y"
_PM = "pm|mu|μ|motion"
_SPREAD = "error|rms|sd|accuracy|precision"
_NO_VALUE = "error corr flag flags n num nb number over chi2 rchi2 snr qual used"
_NO_ERROR = "corr over flag"
_DATES = "jd|mjd|hjd|bjd|date|datetime|timestamp"
_TIMES = f"{_DATES}|time|ut|utc|ut1|tt|tai|tdb|start|mid"
_NO_BRIGHTNESS = f"{_NO_VALUE} radius max threshold ratio zero zp limit lim sky background bkg diff"


def _motion(name: str, axis: str, words: str, ucd: str) -> tuple[Resemblance, ...]:
    """Return the resemblances for a proper motion, its error, and the error of the position."""
    pm, glued = (
        f"pm{name}",
        f"mu{name[:2]}|mu{name}|mu{words.split('|')[1]}|pm{words.split('|')[3]}",
    )
    motion = f"{_PM} {words}, {glued}, d{name} dt"
    of_ra = " cos acos" if name == "dec" else ""  # The D of muAcosD belongs to its cos δ.
    return (
        Resemblance(pm, f"proper motions in {axis}", motion, f"pos.pm {ucd}",
                    never=_NO_VALUE + of_ra, needs="position"),
        Resemblance(
            f"{pm}_error", f"errors of the proper motions in {axis}",
            f"{_PM} {words} {_SPREAD}, {glued} {_SPREAD}, s|d pm {name}, epm{name}|epm{name[:2]}",
            f"stat.error pos.pm {ucd}", never=_NO_ERROR + of_ra, needs=f"position {pm}",
        ),
        Resemblance(
            f"{name}_error", f"errors of {axis}",
            f"{name}|{words.split('|')[1]} {_SPREAD}|s, e{name}|e{name[:2]}",
            f"stat.error {ucd}", never=f"{_NO_ERROR} pm mu μ motion pos.pm fit",
            needs="position",
        ),
    )  # fmt: skip


def _error(name: str, meaning: str, words: str, needs: str = "", ucd: str = "") -> Resemblance:
    """Return the resemblance for the error of a column that the table has."""
    glued = "|".join(start + word for word in words.split("|") for start in "des")
    return Resemblance(
        f"{name}_error", f"errors of {meaning}", f"{words} {_SPREAD}|std|e|d|s, {glued}",
        ucd and f"stat.error {ucd}", never=_NO_ERROR, needs=f"{name} {needs}",
    )  # fmt: skip


# A column is reported for the first of these that it resembles.
_RESEMBLANCES = (
    *_motion("ra", "RA", _RA, "pos.eq.ra"),
    *_motion("dec", "Dec", _DEC, "pos.eq.dec"),
    Resemblance("pmra", "proper motions", _PM, "pos.pm", units.MOTION,
                f"{_NO_VALUE} max threshold eff mean", "position", "pmdec"),
    Resemblance("pmra_error", "errors of the proper motions", f"{_PM} {_SPREAD}",
                "stat.error pos.pm", never=_NO_ERROR, needs="position pmra", unless="pmdec_error"),
    Resemblance("ref_epoch", "the epochs of the positions", "epoch|ep|year|yr|epo", "time.epoch",
                never=f"{_NO_VALUE} mean", needs="position pmra", unless="ra_epoch"),
    Resemblance("ref_epoch", "the epochs of the positions", f"epoch|ep|year|yr|epo|{_DATES}",
                "time.epoch", never=_NO_VALUE, needs="position", unless="pmra x"),
    *(
        Resemblance(f"{axis}_error", f"errors of {axis}",
                    f"{axis} {_SPREAD}, e{axis}|s{axis}|d{axis}|err{axis}2|err{axis}2win",
                    f"stat.error pos.cartesian.{axis}", never=f"{_NO_ERROR} world pm",
                    needs=axis, unless="major_error")
        for axis in "xy"
    ),
    Resemblance("x_error", "errors of x and y", f"pos|position|centroid|measuring|xy {_SPREAD}",
                never=_NO_ERROR, needs="x", unless="major_error y_error position"),
    Resemblance("x_error", "errors of x and y", _SPREAD,
                never=f"{_NO_ERROR} mag flux world sky distance colour time",
                needs="x", unless="major_error y_error position mag flux"),
    Resemblance("ra_error", "errors of the positions", f"pos|position|maj|major {_SPREAD}, epos",
                never=f"{_NO_ERROR} pm", needs="position", unless="dec_error x"),
    Resemblance("mag", "magnitudes", "mag|brightness", "phot.mag", never=_NO_BRIGHTNESS,
                unless="flux"),
    Resemblance("flux", "fluxes", "flux|counts|intensity", "phot.flux, phot.count",
                never=_NO_BRIGHTNESS, unless="mag"),
    Resemblance("time", "the times of the rows", _TIMES, "time.epoch, time.start",
                never=f"{_NO_VALUE} exp exposure", needs="x"),
    Resemblance("parallax", "parallaxes", "parallax|ϖ", "pos.parallax|pos.parallax.trig",
                never=f"{_NO_VALUE} factor", needs="measures"),
    _error("theta", "θ", "theta|pa|angle|th|t", ucd="pos.posang"),
    _error("rho", "ρ", "rho|sep|r", ucd="pos.angdistance"),
    _error("raoff", "the offsets in RA", "raoff|dra|ra|alpha|east|x"),
    _error("decoff", "the offsets in Dec", "decoff|ddec|dec|delta|north|y"),
    _error("rv1", "the primary's velocities", "rv1|v1|va|rva|rv"),
    _error("rv2", "the secondary's velocities", "rv2|v2|vb|rvb|rv"),
    Resemblance("major_error", "the major axes of error ellipses", "maj|major|smaj|emaj|semimajor",
                never="angle pa", needs="measures"),
    *(
        Resemblance(name, "correlations of the two errors", "corr|cov|covariance",
                    "stat.correlation", never="pm parallax rv", needs=needs, unless="major_error")
        for name, needs in (("radec_corr", "raoff"), ("rho_theta_corr", "theta"))
    ),
    Resemblance("raoff_error", "errors of the offsets", _SPREAD, "stat.error",
                never="mag dm dmag parallax mass rv rv1 rv2 pm epoch sep pa rho theta",
                needs="raoff", unless="decoff_error major_error"),
    Resemblance("rv1", "the primary's velocities", "v1|va|vr1|vrad1, rv|vr|vrad primary|star|1",
                never=_NO_VALUE, needs="measures"),
    Resemblance("rv2", "the secondary's velocities", "v2|vb|vr2|vrad2, rv|vr|vrad secondary|2",
                never=_NO_VALUE, needs="measures"),
    *(
        Resemblance("instrument", "the instruments of the velocities",
                    "tel|telescope|instr|instrument|spec|observatory|dataset", needs=star)
        for star in ("rv1", "rv2")
    ),
    Resemblance("rho_error", "errors of the measures", _SPREAD, "stat.error",
                never="mag dm dmag parallax mass rv pm ra dec epoch raoff decoff",
                needs="rho", unless="theta_error major_error"),
    _error("rv", "the radial velocities", "rv|velocity|vr", "measures"),
    _error("parallax", "the parallax", "parallax", "measures"),
    _error("mass", "the mass", "mass"),
    Resemblance("mass", "the total mass", "mass total|sum|system, mtot|msum", needs="measures"),
    Resemblance("rv", "relative radial velocities", "rv|vr|vrad, radial velocity", unit=units.SPEED,
                never=f"{_NO_VALUE} residual", needs="measures"),
    Resemblance("name", "the names of several pairs", "name|pair|id|designation|target|discoverer",
                never="observer obs ref author telescope instrument plate method",
                needs="measures"),
    Resemblance("equinox", "equinoxes", "equinox|eqnx|equin", "time.equinox", unless="radesys"),
    Resemblance("error", "errors of the timings", f"{_SPREAD}|std, dt", "stat.error",
                never="ra dec pm parallax flux azimuth az", needs="azimuth"),
    _error("delay", "the delays", "delay|tau"),
    _error("doppler", "the Doppler shifts", "doppler|dop|shift"),
    _error("au", "the astronomical unit", "au"),
    *(
        Resemblance(f"{name}_error", "errors of the echoes", _SPREAD, "stat.error",
                    needs=name, unless="delay_error doppler_error")
        for name in ("delay", "doppler", "au")
    ),
    Resemblance("delay", "delays", "delay|roundtrip|rtt", never=_NO_VALUE, unless="au value"),
    Resemblance("doppler", "Doppler shifts", "doppler", never=_NO_VALUE, unless="au value"),
    Resemblance("frequency", "the transmitter's frequency", "frequency|freq", needs="doppler",
                unless="doppler_residual"),
    Resemblance("ambiguity", "the ambiguity of the delays", "ambiguity", needs="delay"),
    Resemblance("distance", "distances", "distance|dist|range", never=f"{_NO_VALUE} rate dot",
                needs="time position", unless="x"),
    # These are for an observing log. There, `start` means that its times may be of the start.
    Resemblance("time", "the times of the plates", f"{_TIMES}|epoch|begin", "time.epoch",
                never=f"{_NO_VALUE} exp exposure scan scanned sidereal", needs="plate"),
    Resemblance("exposure", "the lengths of the exposures", "exp|exposure|duration|xposure",
                "time.duration", never=_NO_VALUE, needs="plate start"),
    Resemblance("centre", "the centres of the plates", "ra|dec|alpha|delta|centre|pointing|objctra",
                "pos.eq.ra|pos.eq.dec", never=_NO_VALUE, needs="plate"),
    Resemblance("temperature", "air temperatures", "temp|temperature|tair|tamb, t air|ambient",
                never="ccd chip sensor detector set developer", needs="plate"),
    Resemblance("pressure", "air pressures", "pressure|press|pres|barometer|baro", needs="plate"),
    Resemblance("longitude", "the longitude of the site", "longitude|long|lon|sitelong",
                never="galactic ecliptic", needs="plate"),
    Resemblance("latitude", "the latitude of the site", "latitude|lat|sitelat",
                never="galactic ecliptic", needs="plate"),
)  # fmt: skip
_TIME_SCALES = {"tt", "tai", "tdb", "tcb", "tcg", "gps", "et", "tdt", "local", "lst", "msk"}


def look_alikes(
    table: Table, unused: Collection[str], present: Collection[str], accepted: Collection[str]
) -> Iterator[tuple[Resemblance, str]]:
    """Yield each missing quantity with the first unused heading that resembles it.

    `present` holds the standard names that the table has, and `accepted` those that the command
    reads.
    """
    described = tuple((h, table.unit(h), table.ucds.get(h, "")) for h in unused)
    seen: set[str] = set()
    for like, heading in _resembling(described, frozenset(present), frozenset(accepted)):
        if not {like.name, f" {heading}"} & seen and _cells_suit(table, heading, like.name):
            seen |= {like.name, f" {heading}"}
            yield like, heading


def other_time_scale(table: Table, unused: Collection[str]) -> list[str]:
    """Return a warning if an unused column names a time scale or a zone other than UT."""
    for heading in unused:
        words = set(folded(heading).words)
        is_zone = bool(words & {"zone", "timezone", "tz"}) and len(words - {"time"}) == 1
        is_zone = (is_zone and words != {"zone"}) or words == {"utc", "offset"}
        if is_zone or words & {"timesys", "timescale", "scale", "clock", "system"}:
            for cell in sample(table, heading):
                is_ut = cell.lower().strip("+-0:.") in ("", "ut", "utc", "ut1", "gmt", "z")
                if cell.lower() in _TIME_SCALES or (is_zone and not is_ut):
                    return [
                        f"{table.source}: the column '{heading}' says {cell}, but it is not used, "
                        "and the times are taken as UT. Convert them to UT, and delete that column."
                    ]
    return []


@lru_cache(64)
def _resembling(
    unused: tuple[tuple[str, str, str], ...], present: frozenset[str], accepted: frozenset[str]
) -> list[tuple[Resemblance, str]]:
    """Return the pairs of a missing quantity and a heading that resembles it."""
    if present & {"ra", "ra_h"}:
        present |= {"position"}
    if present & {"theta", "raoff", "rv1", "rv2"}:
        present |= {"measures"}
    return [
        (like, heading)
        for like in _RESEMBLANCES
        if like.name in accepted - present
        and present.issuperset(like.needs.split())
        and present.isdisjoint(like.unless.split())
        for heading, unit, ucd in unused
        if _resembles(like, heading, units.plain_unit(unit), ucd)
    ]


def _resembles(like: Resemblance, heading: str, unit: str, ucd: str) -> bool:
    words, declared = set(folded(heading).words), ucd_words(ucd)
    words |= {word.rstrip("0123456789") for word in words} | {
        "error" for w in declared if w == "stat.error"
    }
    if not (words | declared).isdisjoint(like.never.split()):
        return False
    by_unit = like.unit and units.size_of(unit or folded(heading).unit, like.unit)
    return bool(by_unit) or _occur(like.words, words) or _occur(like.ucd, declared)


def _occur(alternatives: str, words: Collection[str]) -> bool:
    return any(
        all(any(word in words for word in term.split("|")) for term in terms)
        for terms in map(str.split, alternatives.split(","))
        if terms
    )


def _cells_suit(table: Table, heading: str, name: str) -> bool:
    """Return whether a column's first cells could be values of a quantity."""
    cells = sample(table, heading)
    if name in ("name", "instrument"):
        return 1 < len(set(cells)) <= len(cells) // 2
    if not cells or name not in ("ref_epoch", "time"):
        return bool(cells) and holds_numbers(table, heading)
    try:
        return 1800 < parse_time(cells[0]).julian_year < 2200
    except ValueError:
        return name == "time" and ":" in cells[0] and holds_numbers(table, heading)
