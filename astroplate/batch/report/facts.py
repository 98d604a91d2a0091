"""What a worker records about a plate for the report: its date, instrument and field on the sky.

The facts are recorded in every run, so a report can be added later without reducing a plate again.
"""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from astroplate.arrays import Floats, normalised, rows_of
from astroplate.notation.angles import Position
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.settings import Settings
from astroplate.sky import frames
from astroplate.sky.projection import EQUIDISTANT, TangentPlane
from astroplate.sky.sphere import to_direction
from astroplate.tables import Table
from astroplate.units import ARCSEC, DEG

_SERIES_KEYWORDS = ("SERIES", "CAMERA_NAME", "TELESCOP", "TELESCOPE", "INSTRUME", "INSTRUMENT")
_STEP = 1e-3
# As fractions of the field: its middle, a step along x, a step along y, and the four corners.
_PROBES = np.array(
    [[0.5, 0.5], [0.5 + _STEP, 0.5], [0.5, 0.5 + _STEP], [0, 0], [1, 0], [1, 1], [0, 1]]
)
_TURNS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_BEARINGS = np.array([np.cos(_TURNS), np.sin(_TURNS)])
_MOST_OBJECTS = 5000  # A sample of this size outlines a wide field well enough.


class Facts(TypedDict, total=False):
    """The facts about one plate. One that is unknown is absent. Positions are ICRS, in degrees.

    The keys are stored in the state, so they must not change.
    """

    jd: float
    resolution_days: float  # of the date, as it was written
    instrument: str  # as the header names it
    given_centre: list[float]  # the RA and Dec in the log, the header or the settings
    centre: list[float]
    outline: list[float]  # the RA and Dec of each corner in turn
    radius_deg: float  # from the centre to the farthest corner
    offset_deg: float  # from the centre to the given centre
    scale: float  # arcseconds per measuring unit, at the centre
    mirrored: bool


def stated_facts(table: Table, settings: Settings) -> Facts:
    """Return the facts that are known before a plate is reduced, so that a failure keeps them."""
    facts = logged_facts(settings)
    names = (str(table.keywords.get(key) or "").strip() for key in _SERIES_KEYWORDS)
    if instrument := ", ".join(dict.fromkeys(filter(None, names))):
        facts["instrument"] = instrument
    return facts


def logged_facts(settings: Settings) -> Facts:
    """Return the date and the centre that a plate's settings give."""
    facts, plate = Facts(), settings.plate
    if plate.time:
        facts["jd"], facts["resolution_days"] = plate.time.jd, plate.time.resolution_days
    if plate.centre:
        facts["given_centre"] = _icrs_deg(plate.centre, settings.catalog.frame or "icrs")
    return facts


def solved_facts(reduced: ReducedPlate) -> Facts:
    """Return the date and the field of a reduced plate.

    A mosaic has one outline round all its chips. Several exposures are described by the first.
    """
    first = reduced.exposures[0]
    scale, middle, outline = _field(first)
    middles = [middle]
    if reduced.is_mosaic:
        corners = np.concatenate([_field(chip)[2] for chip in reduced.exposures])
        middle = normalised(corners.sum(axis=0))
        outline = _outermost(corners, middle)
        middles.append(middle)  # A header may give the centre of the mosaic, or of its own chip.
    centre, vertices = middle.tolist(), outline.tolist()
    facts = Facts(
        centre=_degrees(centre),
        outline=[angle for vertex in vertices for angle in _degrees(vertex)],
        radius_deg=max(_apart_deg(centre, vertex) for vertex in vertices),
        scale=scale,
        mirrored=first.fitted.layout.mirrored,
    )
    if time := first.exposure.time:
        facts["jd"], facts["resolution_days"] = time.jd, time.resolution_days
    if given := first.exposure.settings.plate.centre:
        ra, dec = facts["given_centre"] = _icrs_deg(given, first.pairing.conditions.input_frame)
        target = to_direction(ra * DEG, dec * DEG).tolist()
        facts["offset_deg"] = min(_apart_deg(target, each.tolist()) for each in middles)
    return facts


def _field(reduction: Reduction) -> tuple[float, Floats, Floats]:
    """Return the scale in arcseconds, and the ICRS directions of the middle and of the corners."""
    fitted, conditions = reduction.fitted, reduction.pairing.conditions
    layout = fitted.layout
    low, size = layout.bounds[0], layout.bounds[1] - layout.bounds[0]
    standard = fitted.map.geometric(fitted.constants, low + _PROBES * size)
    (a, b), (c, d) = (standard[1:3] - standard[0]).tolist()
    area = math.prod(size.tolist()) * _STEP**2
    scale_rad = math.sqrt(abs(a * d - b * c) / area) if area else layout.scale_rad
    directions = conditions.astrometric(layout.plane.deproject(standard))
    middle, outline = directions[0], directions[3:]
    if layout.is_wide:
        # The corners of a fisheye's frame show no sky, so the objects give the outline instead.
        others = reduction.positions.direction[:: len(reduction.positions) // _MOST_OBJECTS + 1]
        stars = rows_of(reduction.positions.direction, reduction.is_reference)
        objects = np.concatenate([stars, others[np.isfinite(others[:, 0])]])
        icrs = frames.to_icrs(objects, conditions.output_frame, conditions.frame_year)
        outline = _outermost(icrs, middle)
    return scale_rad / ARCSEC, middle, outline


def _outermost(directions: Floats, middle: Floats) -> Floats:
    """Return the directions that reach farthest from `middle` on each of 16 bearings, in turn."""
    reach = TangentPlane(middle, EQUIDISTANT).project(directions) @ _BEARINGS
    return directions[list(dict.fromkeys(reach.argmax(axis=0).tolist()))]


def _icrs_deg(position: Position, usual_frame: str) -> list[float]:
    """Return a typed position as ICRS RA and Dec. The slow turning of FK4 is too small to show."""
    if (frame := position.frame or usual_frame) == "icrs":
        return [position.ra_deg, position.dec_deg]
    typed = to_direction(position.ra_deg * DEG, position.dec_deg * DEG)
    return _degrees(frames.to_icrs(typed, frame, frames.B1950_YEAR).tolist())


# For so few vectors, `math` is ten times as fast as NumPy, and every small plate pays for these.
def _degrees(direction: Sequence[float]) -> list[float]:
    x, y, z = direction
    return [round(math.atan2(y, x) / DEG % 360, 5), round(math.atan2(z, math.hypot(x, y)) / DEG, 5)]


def _apart_deg(a: Sequence[float], b: Sequence[float]) -> float:
    return round(2 * math.asin(min(math.dist(a, b) / 2, 1)) / DEG, 5)
