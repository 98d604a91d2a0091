"""What a worker records about a plate for the report: its date, instrument and field on the sky.

The facts are recorded in every run, so a report can be added later without reducing a plate again.
Every plate pays for them, so its five directions are plain floats: NumPy took 2% of a small plate.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from astroplate.arrays import Floats, determinant, normalised
from astroplate.notation.angles import Position
from astroplate.settings import Settings
from astroplate.sky import frames
from astroplate.sky.projection import EQUIDISTANT, GNOMONIC, TangentPlane
from astroplate.tables import Table
from astroplate.units import ARCSEC, DEG

if TYPE_CHECKING:
    from astroplate.plate.reduction.result import ReducedPlate, Reduction

Vector = list[float]

_SERIES_KEYWORDS = ("SERIES", "CAMERA_NAME", "TELESCOP", "TELESCOPE", "INSTRUME", "INSTRUMENT")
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


def solved_facts(reduced: "ReducedPlate") -> Facts:
    """Return the date and the field of a reduced plate.

    A mosaic has one outline round all its chips. Several exposures are described by the first.
    """
    first = reduced.exposures[0]
    scale_rad, (middle, *outline) = _field(first)
    middles = [middle]
    if reduced.is_mosaic:
        corners = np.concatenate([_field(chip)[1][1:] for chip in reduced.exposures])
        middle = normalised(corners.sum(axis=0)).tolist()
        outline = _outermost(corners, np.array(middle))
        middles.append(middle)  # A header may give the centre of the mosaic, or of its own chip.
    facts = Facts(
        centre=_degrees(middle),
        outline=[angle for corner in outline for angle in _degrees(corner)],
        radius_deg=_apart_deg(middle, max(outline, key=partial(math.dist, middle))),
        scale=scale_rad / ARCSEC,
        mirrored=first.fitted.layout.mirrored,
    )
    if time := first.exposure.time:
        facts["jd"], facts["resolution_days"] = time.jd, time.resolution_days
    if given := first.exposure.settings.plate.centre:
        facts["given_centre"] = _icrs_deg(given, first.pairing.conditions.input_frame)
        target = _direction(*facts["given_centre"])
        facts["offset_deg"] = min(_apart_deg(target, each) for each in middles)
    return facts


def _field(reduction: "Reduction") -> tuple[float, list[Vector]]:
    """Return the scale in radians, and the ICRS directions of the middle and then the corners.

    The linear solution is exact enough for a footprint, unless the field is wide.
    """
    layout = reduction.fitted.layout
    if layout.is_wide:
        return _wide_field(reduction)
    (left, bottom), (right, top) = layout.bounds.tolist()
    middle = (left + right) / 2, (bottom + top) / 2
    (a, b), (c, d) = layout.jacobian.tolist()
    x0, y0 = layout.tangent_xy.tolist()
    axes = [*zip(layout.plane.centre.tolist(), *layout.plane.axes.tolist(), strict=True)]
    directions = []
    for x, y in (middle, (left, bottom), (right, bottom), (right, top), (left, top)):
        xi, eta = a * (x - x0) + b * (y - y0), c * (x - x0) + d * (y - y0)
        radius = math.hypot(xi, eta)
        # Only a gnomonic plane needs its own law. The others agree with the angle to 0.2%.
        angle = math.atan(radius) if layout.plane.projection is GNOMONIC else radius
        ahead, across = math.cos(angle), math.sin(angle) / (radius or 1)
        directions.append([ahead * w + across * (xi * e + eta * n) for w, e, n in axes])
    if observer := reduction.pairing.conditions.observer:
        directions = observer.astrometric(np.array(directions)).tolist()
    return layout.scale_rad, directions


def _wide_field(reduction: "Reduction") -> tuple[float, list[Vector]]:
    """Return the scale at the middle, the middle, and an outline round the measured objects.

    The corners of a fisheye's frame show no sky, and the model means nothing there.
    """
    fitted, conditions = reduction.fitted, reduction.pairing.conditions
    xy, found = fitted.layout.middle[None], reduction.positions.direction
    scale_rad = math.sqrt(abs(determinant(fitted.jacobian(xy)[0])))
    apparent = fitted.layout.plane.deproject(fitted.map.geometric(fitted.constants, xy))
    middle = conditions.astrometric(apparent)[0]
    some = found[:: len(found) // _MOST_OBJECTS + 1]
    objects = np.concatenate([found[reduction.is_reference], some[np.isfinite(some[:, 0])]])
    icrs = frames.to_icrs(objects, conditions.output_frame, conditions.frame_year)
    return scale_rad, [middle.tolist(), *_outermost(icrs, middle)]


def _outermost(directions: Floats, middle: Floats) -> list[Vector]:
    """Return the directions that reach farthest from `middle` on each of 16 bearings, in turn."""
    reach = TangentPlane(middle, EQUIDISTANT).project(directions) @ _BEARINGS
    return [directions[row].tolist() for row in dict.fromkeys(reach.argmax(axis=0).tolist())]


def _icrs_deg(position: Position, usual_frame: str) -> list[float]:
    """Return a typed position as ICRS RA and Dec. The slow turning of FK4 is too small to show."""
    if (frame := position.frame or usual_frame) == "icrs":
        return [position.ra_deg, position.dec_deg]
    typed = np.array(_direction(position.ra_deg, position.dec_deg))
    return _degrees(frames.to_icrs(typed, frame, frames.B1950_YEAR).tolist())


def _direction(ra_deg: float, dec_deg: float) -> Vector:
    ra, dec = ra_deg * DEG, dec_deg * DEG
    return [math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)]


def _degrees(direction: Vector) -> list[float]:
    x, y, z = direction
    return [round(math.atan2(y, x) / DEG % 360, 5), round(math.atan2(z, math.hypot(x, y)) / DEG, 5)]


def _apart_deg(a: Vector, b: Vector) -> float:
    return round(2 * math.asin(min(math.dist(a, b) / 2, 1)) / DEG, 5)
