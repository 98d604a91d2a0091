"""The reduction of one plate, from its table to positions with covariance."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from astroplate.arrays import Bools, Floats, apply, diagonal
from astroplate.errors import UntrustedError, count
from astroplate.plate import verdict
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.file import read_camera
from astroplate.plate.camera.optics import CENTRE
from astroplate.plate.catalogue import Library
from astroplate.plate.choice import Choice, choose
from astroplate.plate.fitting import PlateFit, check_enough_stars
from astroplate.plate.layout import Layout, Pairs, field_bounds, lay_out
from astroplate.plate.measures import Measures, read_measures
from astroplate.plate.models import GEOMETRIC, MODELS, model_name
from astroplate.plate.notes import Notes
from astroplate.plate.pairing import Pairing, find_pairs
from astroplate.plate.positions import Positions, locate
from astroplate.plate.scene import check_altitude
from astroplate.settings import Request, Settings
from astroplate.sky.projection import PROJECTIONS
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import Places
from astroplate.solver import Rejection
from astroplate.tables import TableSource, read_passport, read_table
from astroplate.tables.columns import Columns
from astroplate.units import MAS

# No plate is measured so well that a residual this small marks a blunder.
_HARMLESS_RAD = 1 * MAS
_STARS_TO_ESTIMATE = 12  # With fewer, a camera knows the measuring error better than they do.


@dataclass(frozen=True)
class Plate:
    """A plate as read, with the settings that apply to it."""

    columns: Columns
    measures: Measures
    settings: Settings


@dataclass(frozen=True)
class Reduction:
    plate: Plate
    pairing: Pairing
    places: Places  # of the paired stars, as they appeared
    choice: Choice
    positions: Positions  # of every row
    cover: float
    faulty: Bools  # the rows in patches where the map does not hold
    notes: Notes

    @property
    def fitted(self) -> PlateFit:
        return self.choice.fitted

    @cached_property
    def is_reference(self) -> Bools:
        """For every row: is it a star that the fit kept?"""
        used = np.zeros(len(self.positions), dtype=bool)
        used[self.fitted.layout.rows[self.fitted.fit.kept]] = True
        return used

    @cached_property
    def residuals_rad(self) -> Floats:
        """Measured less catalogue, east and north, for every row; NaN for a target."""
        residuals = np.full((len(self.positions), 2), np.nan)
        catalogue = self.pairing.scene.published(self.places.direction)
        measured = self.positions.direction[self.pairing.rows]
        residuals[self.pairing.rows] = apply(east_north(catalogue), measured - catalogue)
        return residuals


@dataclass(frozen=True)
class Identified:
    """A plate's stars, found and laid out for any model."""

    pairing: Pairing
    places: Places
    layout: Layout


def read_plate(source: TableSource, request: Request, *, ids_may_repeat: bool = False) -> Plate:
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    table = read_table(source, read_passport(request.settings((), path).plate.passport))
    settings = request.settings(table.header, path)
    columns = Columns.of(table, read_passport(settings.plate.passport))
    return Plate(
        columns, read_measures(columns, settings.plate.measuring_error, ids_may_repeat), settings
    )


def reduce_plate(plate: Plate, library: Library) -> Reduction:
    try:
        return _reduce(plate, library)
    except UntrustedError as error:
        raise UntrustedError(f"{plate.measures.source}: {error}") from None


def rejection_for(settings: Settings) -> Rejection | None:
    return Rejection(settings.fit.clip, harmless=_HARMLESS_RAD) if settings.fit.clip else None


def identify(
    plate: Plate, library: Library, notes: Notes, camera: Camera | None = None
) -> Identified:
    settings, points = plate.settings, plate.measures.points
    name = model_name(settings.model)
    pairing = find_pairs(plate.columns, plate.measures, settings, library, camera, notes)
    simplest = MODELS.get(name, MODELS["six" if name == GEOMETRIC and not camera else "four"])
    check_enough_stars(len(pairing.rows), name if name != "auto" else "four", len(simplest.names))

    scene, tangent_point = pairing.scene, settings.plate.tangent_point
    check_altitude(scene, pairing.stars, notes)
    places = scene.places(pairing.stars)
    layout = lay_out(
        replace(points, xy=camera.undistorted(points)) if camera else points,
        Pairs(pairing.rows, places.direction, places.covariance),
        camera.optics.projection if camera else PROJECTIONS[settings.projection],
        tangent_point=scene.direction_of(tangent_point) if tangent_point else None,
        tangent_xy=camera.optics.values[CENTRE] if camera else None,
        rejection=rejection_for(settings),
        mirrored=camera.optics.mirrored if camera else settings.plate.mirrored,
        line_will_do=simplest.axes == "handed",
    )
    if settings.plate.mirrored not in (None, layout.mirrored):
        notes.warn(f"plate.mirrored is wrong: the stars show it to be {layout.mirrored}.".lower())
    if camera:
        verdict.check_camera_suits(layout, camera)
        bounds = field_bounds(points.xy, points.xy[layout.rows])
        layout = replace(layout, points=points[layout.rows], bounds=bounds)
    return Identified(pairing, places, layout)


def _reduce(plate: Plate, library: Library) -> Reduction:
    settings, points, notes = plate.settings, plate.measures.points, Notes()
    camera = None
    if settings.camera.file:
        camera = read_camera(settings.camera.file).at(settings.weather.temperature)
    found = identify(plate, library, notes, camera)
    pairing, places, layout = found.pairing, found.places, found.layout
    if camera and pairing.scene.observer is None:
        camera = replace(camera, is_apparent=False)
    is_sparse = len(layout) < _STARS_TO_ESTIMATE and not points.stated_covariance.any()
    if camera and camera.measuring_error and is_sparse:
        usual = np.broadcast_to(camera.measuring_error**2 * np.eye(2), (len(points), 2, 2))
        points = replace(points, stated_covariance=usual)
        layout = replace(layout, points=points[layout.rows])
        notes.inform("With so few stars, the camera's usual measuring error is taken as stated.")
    choice = choose(layout, settings, rejection_for(settings), camera)
    fitted = choice.fitted

    verdict.check_residuals(fitted, notes)
    verdict.check_shape(layout, settings.fit.max_aspect, notes)
    if camera:
        verdict.check_camera_fits(fitted, camera, settings.model == "auto", notes)
    faulty = choice.patches.contain(points.xy) if choice.patches else np.zeros(len(points), bool)
    faulty = faulty if pairing.unmatched is None else faulty | pairing.unmatched
    ours = settings.model == "auto" or pairing.method == "pattern"
    verdict.check_faults(faulty, ours, notes)
    n_kept = int(fitted.fit.kept.sum())
    verdict.check_rejections(len(pairing.rows) - n_kept, len(pairing.rows), notes)
    min_cover = 0 if camera else settings.fit.min_cover  # A camera vouches for the whole field.
    cover = verdict.check_cover(fitted, points.xy, min_cover, ours, notes)

    used = places[np.searchsorted(pairing.rows, layout.rows[fitted.fit.kept])]
    positions = locate(choice, points, pairing.scene, _shared_error_rad(fitted, used, notes))
    return Reduction(plate, pairing, places, choice, positions, cover, faulty, notes)


def _shared_error_rad(fitted: PlateFit, used: Places, notes: Notes) -> float:
    """Stars with no motion drift together, and take the plate along by their share of weight."""
    if not used.lacks_motion.any():
        return 0.0
    weight = 1 / diagonal(fitted.fit.problem.covariance[fitted.fit.kept]).sum(axis=1)
    shared_rad = float(np.average(used.drift_rad, weights=weight))
    n_lacking = int(used.lacks_motion.sum())
    if n_lacking < len(used):
        notes.inform(f"Down-weighted {count(n_lacking, 'star')} with no proper motion.")
    else:
        notes.warn(
            f"all {n_lacking} reference stars have no proper motion and are down-weighted. Every "
            f"error includes {shared_rad / MAS:.0f} mas for their common drift. Use a catalogue "
            "with motions."
        )
    return shared_rad
