"""The stars on a plate whose positions are known: from the plate's own rows, or a catalogue."""

import re
from dataclasses import replace

import numpy as np

from astroplate.arrays import Complexes, Floats
from astroplate.catalogs.catalogue import catalogue_from
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.doubles.measuring.plates import LongFocusPlate, PlateImages
from astroplate.errors import InputError, UntrustedError, count
from astroplate.messages import Notes, about
from astroplate.notation.numbers import Measured
from astroplate.notation.times import Moment
from astroplate.plate.input.exposures import exposures_of
from astroplate.plate.matching.pairing import pair_with_catalogue
from astroplate.settings.schema import PlateSettings, SiteSettings
from astroplate.settings.sources import ResolvedSettings
from astroplate.sky.apparent import earth_position_au
from astroplate.sky.stars import Places, propagate_stars
from astroplate.tables import Table
from astroplate.tables.table import text_array
from astroplate.units import ARCSEC

_COMPONENT = re.compile(r"[A-Z][a-c]?")  # as the WDS names the stars of a system


def known_stars(plate: LongFocusPlate) -> tuple[list[str], Places]:
    """Return the ids of the stars with known positions, and those positions at the plate's time."""
    jd, stars = plate.mean_jd, plate.catalogued
    year = Moment(jd).julian_year
    if stars is None and not plate.columns.has_positions:
        return [], Places(np.zeros((0, 3)), np.zeros((0, 2, 2)), np.zeros(0, bool), np.zeros(0))
    if stars is None:
        stars = catalogue_from(plate.columns, plate.settings.catalog, year).stars
        stars = stars[np.sort(np.unique(stars.id.astype(object), return_index=True)[1])]
    return stars.id.tolist(), propagate_stars(stars, year, earth_position_au(jd))


def from_primary(images: PlateImages, name: str, primary: str) -> tuple[PlateImages, Complexes]:
    """Return a star's images, and the offset of each from the primary on the same exposure.

    Offsets are in radians. An image is omitted if its exposure has no image of the primary.
    """
    own, firsts = images[images.id == name], images[images.id == primary]
    origins = {
        exposure: firsts.offset[firsts.exposure == exposure].mean()
        for exposure in set(firsts.exposure.tolist())
    }
    own = own[np.array([exposure in origins for exposure in own.exposure.tolist()], dtype=bool)]
    return own, own.offset - np.array([origins[exposure] for exposure in own.exposure.tolist()])


def mean_offsets(plate: LongFocusPlate, names: list[str]) -> tuple[Complexes, Floats]:
    """Return each star's mean offset from the primary, and the number of images in the mean.

    An image is ignored if it is more than five median distances from the median offset.
    """
    images = plate.images[~plate.images.is_trail]
    found = [from_primary(images, name, plate.primary)[1] for name in names]
    for name, offsets in zip(names, found, strict=True):
        if not len(offsets):
            raise InputError(
                f"{plate.source}: '{name}' shares no exposure with the primary. Check its id and "
                "its exposure or time."
            )
    medians = [np.median(z.real) + 1j * np.median(z.imag) for z in found]
    kept = [
        z[np.abs(z - m) <= 5 * np.median(np.abs(z - m))]
        for z, m in zip(found, medians, strict=True)
    ]
    return np.array([z.mean() for z in kept]), np.array([len(z) for z in kept], dtype=float)


def with_catalogue(plate: LongFocusPlate, loader: CatalogueLoader) -> LongFocusPlate:
    """Identify a plate's stars in the catalogue that the user named, if the plate needs them.

    The stars that are found become reference stars, except the components of the system.
    """
    settings, images = plate.settings, plate.images
    if not loader.is_named(settings.catalog):
        return plate
    has_north = images.is_trail.any() or settings.doubles.pair_theta is not None
    if has_north and plate.is_scaled and plate.is_handed:
        plate.notes.inform("the catalogue is not needed, because the scale and north are known.")
        return plate
    if settings.match.by == "auto" and known_stars(plate)[0]:
        plate.notes.warn(
            "the plate's rows have positions, so the catalogue was not used. To use it, set "
            "match.by to id or pattern."
        )
        return plate
    names, notes = list(dict.fromkeys(images.id[~images.is_trail].tolist())), Notes()
    (exposure,) = exposures_of(_mean_frame(plate, names), _settings_for_matching(plate))
    try:
        pairing = pair_with_catalogue(exposure, loader, None, "icrs", notes)
    except UntrustedError as error:
        raise UntrustedError(about(plate.source, str(error))) from None
    plate.notes.warnings += notes.warnings
    stars = replace(pairing.stars, id=exposure.measures.id[pairing.rows])

    is_component = np.array([bool(_COMPONENT.fullmatch(name)) for name in images.id.tolist()])
    is_component |= images.is_marked | (images.id == plate.primary)
    is_reference = images.is_reference | (np.isin(images.id, stars.id) & ~is_component)
    remark = f"{count(len(stars), 'star')} of {len(names)} are identified by {pairing.method}"
    if np.any(is_component & ~is_reference & ~images.is_trail & (images.id != plate.primary)):
        is_reference |= ~is_component
        remark += "; the result has only the stars with a letter for an id, or the role companion"
    plate.notes.inform(f"{remark}.")
    if np.all(is_reference | images.is_trail | (images.id == plate.primary)):
        raise InputError(
            f"{plate.source}: every star is in the catalogue, and none is marked as a companion. "
            "Give the companion the id B, or the role companion."
        )
    return replace(plate, images=replace(images, is_reference=is_reference), catalogued=stars)


def _mean_frame(plate: LongFocusPlate, names: list[str]) -> Table:
    """Return a list with one row for each star, at its mean offset from the primary."""
    offsets = mean_offsets(plate, names)[0] / ARCSEC
    columns = {"id": text_array(names), "x": -offsets.imag, "y": offsets.real}
    ids = plate.images.id.tolist()
    for name in ("mag", "flux"):
        if name in plate.columns:
            columns[name] = plate.columns.numbers(name)[[ids.index(star) for star in names]]
    return Table(plate.source, columns)


def _settings_for_matching(plate: LongFocusPlate) -> ResolvedSettings:
    """Return the plate's settings, changed to describe the list that `_mean_frame` makes."""
    settings = plate.settings
    described = PlateSettings(
        time=Moment(plate.mean_jd),
        centre=settings.doubles.position or settings.plate.centre,
        scale=Measured(1.0, 0.0) if plate.is_scaled else settings.plate.scale,
        exposures=1,
    )
    return ResolvedSettings(
        replace(settings, plate=described, site=SiteSettings()), {}, frozenset(), ()
    )
