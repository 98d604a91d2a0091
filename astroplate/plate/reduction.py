"""The reduction of one plate, from its table to positions with covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Bools, Floats, apply, diagonal
from astroplate.errors import UntrustedError, count
from astroplate.plate import verdict
from astroplate.plate.choice import Choice, choose
from astroplate.plate.fitting import PlateFit, check_enough_stars
from astroplate.plate.layout import Pairs, lay_out
from astroplate.plate.measures import Measures, read_measures
from astroplate.plate.models import MODELS, find_model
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


def read_plate(source: TableSource, request: Request) -> Plate:
    passport = read_passport(request.settings().plate.passport)
    table = read_table(source, passport)
    settings = request.settings(table.header)
    columns = Columns.of(table, read_passport(settings.plate.passport))
    return Plate(columns, read_measures(columns, settings.plate.measuring_error), settings)


def reduce_plate(plate: Plate, catalogue: TableSource | None = None) -> Reduction:
    """`catalogue` overrules the one in the settings."""
    try:
        return _reduce(plate, catalogue)
    except UntrustedError as error:
        raise UntrustedError(f"{plate.measures.source}: {error}") from None


def _reduce(plate: Plate, catalogue: TableSource | None) -> Reduction:
    settings, points, notes = plate.settings, plate.measures.points, Notes()
    model = find_model(settings.model)
    pairing = find_pairs(plate.columns, plate.measures, settings, catalogue, notes)
    simplest = model or MODELS["four"]
    check_enough_stars(len(pairing.rows), simplest.name, len(simplest.names))

    scene = pairing.scene
    check_altitude(scene, pairing.stars, notes)
    places = scene.places(pairing.stars)
    clip, tangent_point = settings.fit.clip, settings.plate.tangent_point
    rejection = Rejection(clip, harmless=_HARMLESS_RAD) if clip else None
    layout = lay_out(
        points,
        Pairs(pairing.rows, places.direction, places.covariance),
        PROJECTIONS[settings.projection],
        tangent_point=scene.direction_of(tangent_point) if tangent_point else None,
        rejection=rejection,
        mirrored=settings.plate.mirrored,
        line_will_do=simplest.axes == "handed",
    )
    if settings.plate.mirrored not in (None, layout.mirrored):
        notes.warn(f"plate.mirrored is wrong: the stars show it to be {layout.mirrored}.".lower())
    choice = choose(layout, model, settings.fit, rejection)
    fitted = choice.fitted

    verdict.check_residuals(fitted, notes)
    verdict.check_shape(layout, settings.fit.max_aspect, notes)
    n_kept = int(fitted.fit.kept.sum())
    verdict.check_rejections(len(pairing.rows) - n_kept, len(pairing.rows), notes)
    ours = model is None or pairing.method == "pattern"
    cover = verdict.check_cover(fitted, points.xy, settings.fit.min_cover, ours, notes)

    used = places[np.searchsorted(pairing.rows, layout.rows[fitted.fit.kept])]
    positions = locate(choice, points, scene, _shared_error_rad(fitted, used, notes))
    return Reduction(plate, pairing, places, choice, positions, cover, notes)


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
