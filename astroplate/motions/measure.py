"""The steps that take plates of several dates to proper motions and parallaxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Array, Floats, apply, inverse, propagate, transposed
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, InputError, UntrustedError, count
from astroplate.messages import Notes, about
from astroplate.motions.dates import SAME_DATE_YEARS, check_date_for_parallax, check_dates
from astroplate.motions.epochs import Epoch, sightings_of, through_catalogue
from astroplate.motions.flawed_images import without_needless_flaws
from astroplate.motions.linking import LARGE_PARALLAX_RAD, Links, ids_as_keys, keys_of_names, link
from astroplate.motions.master import MasterPlate, check_shared_scale, find_master
from astroplate.motions.noise_growth import with_noise_growth
from astroplate.motions.plans import catalogue_plan
from astroplate.motions.registration import master_epoch, register_on_master
from astroplate.motions.relative import relative_tracks
from astroplate.motions.tracks import LEAST_FACTOR_RMS, Images, Tracks, fit_tracks
from astroplate.plate.input.exposures import Exposure, read_exposures
from astroplate.plate.input.measurements import Points
from astroplate.plate.reduction.exposure import reduce_exposure
from astroplate.plate.reduction.multiple_exposures import with_images_averaged
from astroplate.plate.reduction.reference_stars import CatalogueStars
from astroplate.settings import Request
from astroplate.settings.schema import MotionsSettings
from astroplate.sky.apparent import earth_position_au
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north, median_direction
from astroplate.solver import Rejection
from astroplate.tables import TableSource
from astroplate.units import MAS


@dataclass(frozen=True)
class Motions:
    """The fitted motion of every object, with the plates and the links that it came from."""

    recorded_settings: dict[str, str]
    method: str  # a value of motions.absolute
    with_parallax: bool
    plane: TangentPlane
    has_sky_position: bool  # If False, the direction of `plane` is arbitrary.
    epochs: list[Epoch]  # the master plate first, or else the plate with the most rows
    links: Links
    tracks: Tracks
    role: Array
    magnitude: Floats
    notes: Notes


def measure_motions(
    sources: Sequence[TableSource], request: Request, loader: CatalogueLoader
) -> Motions:
    """Bring the plates into one tangent plane, link their images, and fit every object's motion.

    The first plate's settings choose the method. A plate that cannot be fitted is left out with a
    warning, as long as two dates remain.
    """
    notes = Notes()
    plates = [
        with_images_averaged(p) for source in sources for p in read_exposures(source, request)
    ]
    settings, recorded_settings = plates[0].settings, settings_as_used(plates[0])
    check_dates(plates)
    has_stars = loader.is_named(settings.catalog) or all(p.columns.has_positions for p in plates)
    method = settings.motions.absolute or ("catalog" if has_stars else "none")
    master = None if method == "catalog" else find_master(plates, loader, notes)
    plane, epochs = _to_common_plane(plates, master, loader, notes)
    for plate in plates:
        warnings = (about(plate.measures.source, warning) for warning in plate.warnings)
        notes.warnings += [warning for warning in warnings if warning not in notes.warnings]
        remarks = plate.columns.remarks
        if plate.columns.table.is_measured:  # The remarks then describe this image alone.
            remarks = [about(plate.measures.source, remark) for remark in remarks]
        notes.remarks += [remark for remark in remarks if remark not in notes.remarks]
    input_order = {id(plate.measures): index for index, plate in enumerate(plates)}
    epochs = [replace(epoch, input_index=input_order[id(epoch.measures)]) for epoch in epochs]
    del plates  # Their tables are large, and are not needed again.
    has_sky_position = master is None or master.has_sky_position

    links = _linked(epochs, plane, settings.motions, settings.match.by, notes)
    images = _images(epochs, links, plane, settings.motions, has_sky_position)
    role, magnitude = links.first([e.role for e in epochs]), links.mean(links.magnitudes)
    if master is None:
        images = with_noise_growth(images, epochs, links)
        tracks = fit_tracks(images, Rejection.of(settings.fit))
        is_listed = links.first([e.catalog_id for e in epochs]) != ""
        is_reference = without_needless_flaws(
            is_listed, epochs, links, np.nanmean(images.standard, axis=1)
        )
        role = np.where((role == "") & is_reference, "reference", role)
    else:
        points = replace(Points.at(np.nanmean(images.standard, axis=1)), magnitude=magnitude)
        tracks, role = relative_tracks(
            images, epochs, links, points, role, method, master, plane, notes
        )
    role = np.where(role == "", "target", role)
    return Motions(
        recorded_settings=recorded_settings,
        method=method,
        with_parallax=settings.motions.parallax,
        plane=plane,
        has_sky_position=has_sky_position,
        epochs=epochs,
        links=links,
        tracks=tracks,
        role=role,
        magnitude=magnitude,
        notes=notes,
    )


def settings_as_used(first: Exposure) -> dict[str, str]:
    """Return the first plate's settings as they are used: in the ICRS, with no local solutions."""
    given = first.settings
    output, fit = replace(given.output, frame="icrs"), replace(given.fit, nearest=None)
    return replace(first, settings=replace(given, output=output, fit=fit)).recorded_settings


def _to_common_plane(
    plates: list[Exposure], master: MasterPlate | None, loader: CatalogueLoader, notes: Notes
) -> tuple[TangentPlane, list[Epoch]]:
    """Return the common tangent plane, and an epoch for each plate that can be fitted.

    The master plate comes first, and the other plates follow by decreasing number of rows.
    """
    plane = TangentPlane(median_direction(master.positions.direction)) if master else None
    epochs = [master_epoch(master, plane, loader)] if master and plane else []
    failures: list[AstroplateError] = []
    for plate in sorted(plates, key=lambda plate: -len(plate.measures)):
        try:
            if master is None:
                reduction = reduce_exposure(plate, CatalogueStars(loader), catalogue_plan(plate))
                plane = plane or TangentPlane(median_direction(reduction.positions.direction))
                epochs.append(through_catalogue(reduction, plane))
                catalogue = reduction.pairing.catalogue
                notes.add_new(catalogue.remarks, catalogue.warnings)
                own = (w for w in reduction.warnings if w not in catalogue.warnings)
                notes.warnings += [about(plate.measures.source, w) for w in own]
            elif plane and plate.measures is not master.plate.measures:
                epochs.append(register_on_master(plate, master, plane, loader, notes))
                check_shared_scale(master, plate, epochs[-1])
        except UntrustedError as error:
            failures.append(error)
    if plane is None or np.ptp([epoch.year for epoch in epochs] or [0]) < SAME_DATE_YEARS:
        raise failures[0]
    notes.warnings += [f"left out {failure}" for failure in failures]
    return plane, epochs


def _linked(
    epochs: list[Epoch], plane: TangentPlane, settings: MotionsSettings, match_by: str, notes: Notes
) -> Links:
    """Link the images into objects, and keep the objects that have two dates."""
    fastest_rad, floor_rad = settings.fastest * MAS, LARGE_PARALLAX_RAD * settings.parallax
    plates = [sightings_of(epoch, plane) for epoch in epochs]
    if np.isnan(plates[0].magnitude).all():  # The result's magnitudes are on this plate's scale.
        plates = [replace(plate, magnitude=np.full(len(plate), np.nan)) for plate in plates]
    ids = ids_as_keys(plates, [epoch.measures for epoch in epochs], match_by, fastest_rad)
    plates = [
        replace(plate, key=key, is_free=(key < 0) | (ids is None))
        for plate, key in zip(
            plates, ids or keys_of_names(epoch.catalog_id for epoch in epochs), strict=True
        )
    ]
    links = link(plates, fastest_rad, floor_rad)
    useful = links.span_years([epoch.year for epoch in epochs]) >= SAME_DATE_YEARS
    if not useful.any():
        raise UntrustedError(
            "the plates have no field in common: no object was found on two dates. Check that the "
            "right plates are named."
        )
    if settings.catalog_position:
        useful |= links.first([epoch.catalog_id for epoch in epochs]) != ""
    if n_single := int(np.sum(~useful)):
        notes.inform(f"Left out {count(n_single, 'object')} seen on one date only.")
    return links.subset(useful)


def _images(
    epochs: list[Epoch],
    links: Links,
    plane: TangentPlane,
    settings: MotionsSettings,
    has_sky_position: bool,
) -> Images:
    """Return the images of each object, with parallax factors and catalogue positions if asked."""
    standard = links.gather([epoch.standard for epoch in epochs])
    images = Images(
        np.broadcast_to([epoch.year for epoch in epochs], links.rows.shape),
        standard,
        links.gather([epoch.measuring for epoch in epochs]),
        links.gather([epoch.reduction for epoch in epochs]),
        np.zeros(standard.shape),
    )
    if settings.parallax:
        images = _with_parallax_factors(images, epochs, plane, has_sky_position)
    return (
        _with_catalogue_positions(images, epochs, links, plane)
        if settings.catalog_position
        else images
    )


def _with_parallax_factors(
    images: Images, epochs: list[Epoch], plane: TangentPlane, has_sky_position: bool
) -> Images:
    """Add the parallax factors: minus the Earth's position in au, projected on the plane."""
    if not has_sky_position:
        raise InputError(
            "a parallax needs the field's position on the sky. Give --centre or --catalog."
        )
    for epoch in epochs:
        check_date_for_parallax(epoch.source, epoch.time)
    earth_au = np.array([earth_position_au(epoch.time.jd) for epoch in epochs])
    tangents = plane.tangents(np.nanmean(images.standard, axis=1))
    to_plane = inverse(transposed(tangents) @ tangents) @ transposed(tangents)
    images = replace(images, parallax_factors=-apply(to_plane[:, None], earth_au))
    if (spread := float(images.parallax_factor_rms().max())) < LEAST_FACTOR_RMS:
        raise UntrustedError(
            f"the parallax factors spread by only {spread:.2f} once the motion is allowed for, and "
            f"{LEAST_FACTOR_RMS} is needed. Add plates from the opposite season, on three dates "
            "or more, or leave out --parallax."
        )
    return images


def _with_catalogue_positions(
    images: Images, epochs: list[Epoch], links: Links, plane: TangentPlane
) -> Images:
    """Add each catalogue position as one more epoch. It is barycentric, so it has no parallax."""
    n = len(images)
    year, standard, covariance = np.zeros(n), np.full((n, 2), np.nan), np.zeros((n, 2, 2))
    for epoch, rows in zip(epochs, links.rows.T, strict=True):
        if epoch.stars is None or np.isnan(epoch.stars.epoch_year).all():
            raise InputError(
                "motions.catalog_position needs --absolute catalog, and a catalogue with an epoch."
            )
        objects = np.flatnonzero((rows >= 0) & (epoch.catalog_id[rows] != ""))
        stars = epoch.stars[np.searchsorted(np.flatnonzero(epoch.catalog_id != ""), rows[objects])]
        year[objects], standard[objects] = stars.epoch_year, plane.project(stars.direction)
        to_plane = inverse(east_north(stars.direction) @ plane.tangents(standard[objects]))
        covariance[objects] = propagate(to_plane, stars.position_covariance) + MAS**2 * np.eye(2)
    standard[np.isnan(year)] = np.nan
    added = Images(np.nan_to_num(year), standard, covariance, 0 * covariance, np.zeros((n, 2)))
    return Images(
        **{k: np.concatenate([v, vars(added)[k][:, None]], axis=1) for k, v in vars(images).items()}
    )
