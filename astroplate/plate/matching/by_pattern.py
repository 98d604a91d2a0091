"""Matching by pattern: where a plate is sought, in which order, and what a failure says."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Floats, Ints
from astroplate.catalogs.cache import cache_folder
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.tycho2 import built_in_tycho2
from astroplate.errors import InputError, UntrustedError, count
from astroplate.messages import Notes
from astroplate.notation.angles import format_dec, format_ra
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.input.pixel_origin import pixel_origin
from astroplate.plate.matching.blind.whole_sky import search_sky
from astroplate.plate.matching.field_search import (
    SoughtImages,
    Source,
    locate_near_hints,
    match_located,
    match_near_hints,
)
from astroplate.plate.matching.hints import catalogue_hints, gather_hints
from astroplate.plate.matching.levels import LEAST_PAIRS
from astroplate.plate.matching.search import Hint, LocatedPlate, Match, NoMatchError
from astroplate.sky.sphere import median_direction, separation_rad, to_ra_dec
from astroplate.units import ARCSEC, DEG

_QUICK_EFFORT = 0.15  # for a search that has a slower but surer one behind it
_SCALE_TOLERANCE = 0.25
_CHECK_IMAGE = "check with `astroplate measure --plot` that the image shows stars"


class NoHintError(InputError):
    """Nothing says where to search for a plate, and the whole sky may not be searched."""


def match_by_pattern(
    exposure: Exposure,
    source: Source,
    conditions: ObservingConditions,
    camera: Camera | None,
    notes: Notes,
    *,
    may_search_sky: bool = True,
    effort: float = 1.0,
) -> tuple[Catalogue, Match]:
    """Match a plate's images by their pattern, and return the catalogue used and the pairs.

    The plate is sought near its centre, then anywhere in a catalogue of one field, and then over
    the whole sky, as far as match.blind allows. A search near a hint takes the fraction `effort`
    of the usual trials. Raises `NoHintError` if there is nowhere to search, and `UntrustedError` if
    no match is found.
    """
    columns, measures, settings = exposure.columns, exposure.measures, exposure.settings.plate
    points, known = measures.points, source if isinstance(source, Catalogue) else source.sample
    fits_xy = points.xy + (1 - pixel_origin(columns, settings.pixel_origin))
    hints = gather_hints(settings, columns.table.keywords, fits_xy, conditions, known.stars)
    blind = exposure.settings.match.blind if may_search_sky else False  # None means auto.
    if not hints and blind is False:
        raise NoHintError(
            f"{measures.source}: no row has ra and dec, and its ids (such as '{measures.id[0]}') "
            f"are not those of {known.table.source}. To match by pattern, give a rough "
            '--centre "RA DEC".'
        )
    offered: Ints = np.arange(len(points))
    if repeats := exposure.repeats:
        # An image that does not repeat is probably a flaw, so it is tried last.
        magnitude = np.where(repeats.is_unassigned, np.nan, points.magnitude)
        points, offered = replace(points, magnitude=magnitude), repeats.first_images
    offered = offered[~measures.is_non_star[offered]]
    if not len(offered):
        raise UntrustedError(
            "every row is flagged as something that is not a star. If the flags are wrong, measure "
            "the image again with measure.artefacts set to off."
        )
    if columns.table.is_measured and len(offered) < LEAST_PAIRS:
        raise UntrustedError(
            f"the image seems blank: it has {count(len(offered), 'star')}, and a pattern needs "
            f"{LEAST_PAIRS}. Set measure.negative to on for dark stars or to off for bright stars, "
            f"and {_CHECK_IMAGE}."
        )
    points = points[offered]
    images = SoughtImages(
        camera.conformal(points) if camera else points.xy, points.magnitude, conditions, effort
    )

    try:
        if not hints or blind:
            raise NoMatchError
        catalogue, match = _match_by_hints(exposure, images, source, hints, camera, notes)
    except NoMatchError as error:
        finding = f"no match with {known.table.source}: {error}." if error.args else ""
        if blind is False:
            raise UntrustedError(f"{finding} {_remedy(exposure, hints[0])}") from None
        try:
            located = _locate_blind(exposure, images, hints, camera, notes)
        except NoMatchError as blind_error:
            raise UntrustedError(
                f"{finding} A search of the whole sky failed too. {_remedy(exposure, hints[0])}"
                if finding
                else f"no match in a search of the whole sky: {blind_error}. "
                f"{_blind_remedy(exposure)}"
            ) from None
        catalogue, match = _match_found_plate(images, source, known.table.source, located)
    return catalogue, _for_all_rows(match, offered, measures.points.xy)


def _match_by_hints(
    exposure: Exposure,
    images: SoughtImages,
    source: Source,
    hints: list[Hint],
    camera: Camera | None,
    notes: Notes,
) -> tuple[Catalogue, Match]:
    """Match the plate near its hints. If its header's pointing fails, it is sought without it."""

    def search(hints: list[Hint]) -> tuple[Catalogue, Match]:
        if camera:
            calibrated = replace(hints[0], scale_rad=1.0, is_calibrated=True)
            hints = [calibrated, replace(hints[-1], scale_rad=None)]
        if not isinstance(source, Catalogue) and source.is_remote:
            # The built-in stars show where the plate is, so that only its footprint is fetched.
            with suppress(NoMatchError):
                located = locate_near_hints(images, built_in_tycho2(), hints, _QUICK_EFFORT)[0]
                return match_located(images, source, located)
        return match_near_hints(images, source, hints)

    try:
        return search(hints)
    except NoMatchError as error:
        failure = error
    stars = (source if isinstance(source, Catalogue) else source.sample).stars
    pointing = None if hints[0].anywhere else _pointing_in_header(exposure)
    if pointing and (anywhere := catalogue_hints(hints[0].scale_rad, images.conditions, stars)):
        with suppress(NoMatchError):
            found = search(anywhere)
            # A chip of a mosaic is rightly far from the pointing.
            if not (exposure.frame or _is_among(hints[0].centre, *found)):
                notes.warn(
                    f"{exposure.measures.source}, {pointing}: the plate is not at this pointing, "
                    "and was found without it. Correct the header, or give --centre."
                )
            return found
    raise failure


def _is_among(direction: Floats, catalogue: Catalogue, match: Match) -> bool:
    """Return whether a direction lies within the circle that holds the matched stars."""
    stars = catalogue.stars.direction[match.stars]
    middle = median_direction(stars)
    return bool(separation_rad(direction, middle) < separation_rad(stars, middle).max())


def _locate_blind(
    exposure: Exposure, images: SoughtImages, hints: list[Hint], camera: Camera | None, notes: Notes
) -> LocatedPlate:
    """Search the whole sky, and warn if the plate is not at its given centre or scale."""
    given, cache = exposure.settings.plate, cache_folder(exposure.settings.cache)
    scale_rad = given.scale * ARCSEC if given.scale else hints[0].scale_rad if hints else None
    if camera:
        located = search_sky(images, 1.0, None, None, cache, notes)
    else:
        located = search_sky(images, scale_rad, given.mirrored, given.rotation, cache, notes)
    notes.inform("Found the plate by a search of the whole sky.")
    if hints and not hints[0].anywhere and not exposure.frame:
        miss_rad = float(separation_rad(hints[0].centre, located.centre))
        if miss_rad > located.radius_rad:
            pointing = _pointing_in_header(exposure)
            what = f"the pointing in its header ({pointing})" if pointing else "the given centre"
            notes.warn(
                f"the plate is {miss_rad / DEG:.2f}° from {what}. It was found at "
                f"{_place(images, located)}. Correct the centre, and check that the plate's date "
                "is not wrong too."
            )
    if scale_rad and not camera and abs(np.log(located.scale_rad / scale_rad)) > _SCALE_TOLERANCE:
        notes.warn(
            f"the plate's scale is {located.scale_rad / ARCSEC:.4g}″ per unit, and not "
            f"{scale_rad / ARCSEC:.4g}″ as given. Correct the scale, or leave it out."
        )
    return located


def _match_found_plate(
    images: SoughtImages, source: Source, name: str, located: LocatedPlate
) -> tuple[Catalogue, Match]:
    try:
        return match_located(images, source, located)
    except NoMatchError as error:
        raise UntrustedError(
            f"the plate is at {_place(images, located)}, with a radius of "
            f"{located.radius_rad / DEG:.2f}°, but there is no match with {name}: {error}. Use a "
            "catalogue that has more stars there, such as --catalog tycho2."
        ) from None


def _place(images: SoughtImages, located: LocatedPlate) -> str:
    ra_rad, dec_rad = to_ra_dec(images.conditions.astrometric(located.centre))
    return f"{format_ra(float(ra_rad / DEG), 0)} {format_dec(float(dec_rad / DEG), 0)} ICRS"


def _blind_remedy(exposure: Exposure) -> str:
    """Say what to try when a search of the whole sky has failed."""
    is_image = exposure.columns.table.is_measured
    check = _CHECK_IMAGE if is_image else "check that the list has a flux or a mag column"
    return (
        f"Give --centre and --time, and {check}. A field narrower than about half a degree also "
        "needs a deeper catalogue, such as --catalog gaia."
    )


def _remedy(exposure: Exposure, hint: Hint) -> str:
    """Say what to try when a search that began at this hint has failed."""
    if hint.anywhere:
        centre = "Give --centre, check"
    elif pointing := _pointing_in_header(exposure):
        centre = (
            f"The search began at the pointing in the header ({pointing}). Give --centre, check"
        )
    else:
        centre = "Check --centre (a plain number is degrees; add B1950 to an old one) and"
    return f"{centre} --time, give --scale, or use a deeper catalogue."


def _for_all_rows(match: Match, offered: Ints, xy: Floats) -> Match:
    """Convert a match of the `offered` rows to one of the whole list, whose folded places are `xy`.

    A row that was not offered is in an unmatched region if the nearest offered row is.
    """
    if len(offered) == len(xy):
        return match
    nearest = KDTree(xy[offered]).query(xy)[1] if match.unmatched.any() else np.zeros(len(xy), int)
    return replace(match, rows=offered[match.rows], unmatched=match.unmatched[nearest])


def _pointing_in_header(exposure: Exposure) -> str | None:
    """Return the place in the header that gave the search its centre, or None if the user did."""
    if exposure.settings.plate.centre:
        return exposure.origins.centre if exposure.origins.is_centre_from_header else None
    return None if exposure.settings.plate.tangent_point else "keywords CRVAL1 and CRVAL2"
