"""A plate before and after it gets a map to the sky, and the fit that gives it one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints, diagonal
from astroplate.errors import UntrustedError
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.overlap.placement.sky_map import LEAST_MEASURING_SHARE, SkyMap, fit_sky_map
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.optics import CENTRE
from astroplate.plate.fitting.wide_lenses import projections_to_try
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.linear_solution import Pairs, StarLayout, field_bounds, lay_out
from astroplate.sky.projection import EQUIDISTANT, first_projection
from astroplate.solver import Rejection

# Stars that are paired at random scatter by about the field's radius.
_MOST_RELATIVE_ERROR = 0.02
_CLEARLY_SMALLER = 0.7  # A later projection must reduce the variance to this share.


@dataclass(frozen=True)
class LoosePlate:
    """A plate that has no position yet, with any catalogue stars that are known to be on it."""

    exposure: Exposure
    conditions: ObservingConditions
    camera: Camera | None
    pairing: Pairing | None = None

    @property
    def ideal_xy(self) -> Floats:
        """The x and y of each row, without the distortion that a camera file describes."""
        points = self.exposure.measures.points
        return self.camera.undistorted(points) if self.camera else points.xy


@dataclass(frozen=True)
class MappedPlate:
    """A placed plate with its map, whose errors its neighbours inherit."""

    placed: PlacedPlate
    sky_map: SkyMap
    ideal_xy: Floats

    @property
    def typical_error_rad(self) -> float:
        """The RMS error on one axis, of the map and of the measurement together."""
        return float(np.sqrt(self.placed.variance.mean()))


@dataclass(frozen=True)
class Guide:
    """Rows of a plate whose positions are known from other plates, and not from a catalogue."""

    rows: Ints
    direction: Floats  # (n, 3), astrometric, in the ICRS
    shared: Floats  # (n, q): each position's shift in radians, for each of q independent errors
    variance: float = 0.0  # the least variance of a position on one axis, in rad²
    distortion: Floats | float = 0.0  # that of the plate which gives the positions, as in `SkyMap`

    @classmethod
    def of_map(
        cls, rows: Ints, direction: Floats, shared: Floats, noise_variance: float
    ) -> "Guide":
        """Return a guide whose positions are computed from a map, and so show no measuring error.

        The plate is then given the measuring variance `noise_variance`, in rad².
        """
        return cls(rows, direction, shared, noise_variance / LEAST_MEASURING_SHARE)


def map_by_layout(
    plate: LoosePlate,
    layout: StarLayout,
    shared: Floats | None = None,
    usual_distortion: Floats | float = 0.0,
) -> MappedPlate:
    """Fit a plate to the stars of a layout, in the best projection if that is left to choose.

    The last two arguments are those of `fit_sky_map`. Raises `UntrustedError` if no map fits.
    """
    xy, layouts = plate.ideal_xy, [layout]
    if layout.is_wide and not plate.camera and plate.exposure.settings.projection == "auto":
        layouts = []
        for projection in projections_to_try([layout]):
            with suppress(UntrustedError):
                layouts.append(layout.reprojected(projection))
    fits = [
        (one, *fit_sky_map(one, xy, shared, bool(plate.camera), usual_distortion))
        for one in layouts or [layout]
    ]
    errors = np.array([sky_map.noise_variance / sky_map.scale_rad**2 for _, sky_map, _ in fits])
    layout, sky_map, is_fitted = fits[int(np.argmax(_CLEARLY_SMALLER * errors <= errors.min()))]

    relative_error = np.sqrt(errors.min()) / sky_map.radius
    if not relative_error < _MOST_RELATIVE_ERROR:
        raise UntrustedError(
            f"the stars are missed by {relative_error:.0%} of the field's radius. Check that the "
            "positions belong to these images."
        )
    measures = plate.exposure.measures
    stated = diagonal(measures.points.stated_covariance).mean(axis=1)
    stated = stated + measures.flaws.variance if measures.flaws else stated
    variance = sky_map.variance(xy) + sky_map.noise_variance + stated * sky_map.scale_rad**2
    placed = PlacedPlate(
        plate.exposure,
        plate.conditions,
        replace(layout, likely_good=is_fitted),
        sky_map.standard(xy),
        variance,
        plate.pairing,
        plate.camera,
    )
    return MappedPlate(placed, sky_map, xy)


def map_by_guides(plate: LoosePlate, guides: Sequence[Guide]) -> MappedPlate:
    """Fit a plate to its guides and to its own catalogue stars, or raise `UntrustedError`.

    A row is used once: for its catalogue star, or else for the first guide that has it.
    """
    parts, widths = [], np.cumsum([0, *(guide.shared.shape[1] for guide in guides)])
    if plate.pairing:
        places = plate.conditions.places(plate.pairing.stars)
        parts.append(Pairs(plate.pairing.rows, places.direction, places.covariance))
    shared = [np.zeros((len(part), widths[-1])) for part in parts]
    for guide, start, end in zip(guides, widths, widths[1:], strict=False):
        covariance = np.broadcast_to(guide.variance * np.eye(2), (len(guide.rows), 2, 2))
        parts.append(Pairs(guide.rows, plate.conditions.apparent(guide.direction), covariance))
        shared.append(np.pad(guide.shared, ((0, 0), (start, widths[-1] - end))))
    pairs = Pairs.joined(parts)
    first = np.unique(pairs.row, return_index=True)[1]
    layout = _laid_out(plate, pairs[first])
    in_layout = first[np.searchsorted(pairs.row[first], layout.rows)]
    usual_distortion = np.sqrt(sum(np.square(guide.distortion) for guide in guides) / len(guides))
    return map_by_layout(plate, layout, np.vstack(shared)[in_layout], usual_distortion)


def _laid_out(plate: LoosePlate, pairs: Pairs) -> StarLayout:
    """Return the layout of these pairs, with the tangent point and projection of `reduce`."""
    settings, points, camera = plate.exposure.settings, plate.exposure.measures.points, plate.camera
    given = settings.plate.tangent_point
    is_free = not camera and settings.projection == "auto"
    projection = camera.optics.projection if camera else first_projection(settings.projection)
    layout = lay_out(
        replace(points, xy=plate.ideal_xy),
        pairs,
        EQUIDISTANT if is_free else projection,
        tangent_point=plate.conditions.direction_of(given) if given else None,
        tangent_xy=camera.optics.values[CENTRE] if camera else None,
        rejection=Rejection(),
    )
    layout = layout if layout.is_wide else layout.reprojected(projection)
    bounds = field_bounds(points.xy, points.xy[layout.rows])
    return replace(layout, points=points[layout.rows], bounds=bounds)
