"""A group of plates that match each other, joined into one list and sought in the catalogue."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints, as_complex, diagonal
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError
from astroplate.notation.numbers import Measured
from astroplate.overlap.placement.anchoring import anchor
from astroplate.overlap.placement.attaching import Overlaps, attach
from astroplate.overlap.placement.mapped_plate import Guide, LoosePlate, MappedPlate, map_by_guides
from astroplate.plate.input.measurements import Measurements, Points
from astroplate.plate.matching.neighbours import tree_of
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.linear_solution import field_bounds
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import to_direction
from astroplate.tables.columns import Columns
from astroplate.units import ARCSEC

# The plates are first joined at an arbitrary place, at a size that makes the sky nearly flat.
_PLANE, _WIDTH_RAD = TangentPlane(to_direction(0.0, 0.0)), 1e-3
_SAME_IMAGE = 0.03  # of the spacing of the images
_GUIDE_ROWS, _LEAST_STARS = 60, 3


@dataclass(frozen=True)
class _JoinedList:
    """The images of a group of plates, on the axes and the magnitude scale of its first plate."""

    xy: dict[int, Floats]  # of every row of each plate
    objects: dict[int, Ints]  # for every row, its row in `measures`; −1 if it is not a star
    measures: Measurements  # with one row for each object


def anchor_group(
    plates: dict[int, LoosePlate], overlaps: Overlaps, loader: CatalogueLoader, effort: float
) -> tuple[dict[int, LoosePlate], dict[int, MappedPlate]] | None:
    """Find a group's catalogue stars, or return None if they are too few even together.

    The result is the plates with their stars, and a map for one plate, to which the others can
    then be attached. Stars that the rows name are used if there are enough.
    """
    # The search uses the first plate's hints, so a plate that has a centre is preferred.
    first = min(plates, key=lambda index: plates[index].exposure.settings.plate.centre is None)
    try:
        joined = _joined(plates, first, overlaps)
        whole = _whole_plate(plates[first], joined)
        if mapped := _by_named_stars(plates, joined, whole):
            return plates, _best_plate(plates, joined, mapped)
        if (mapped := anchor(whole, loader, effort).mapped) and mapped.placed.pairing:
            plates = _with_stars(plates, joined, mapped)
            return plates, _best_plate(plates, joined, mapped)
    except UntrustedError:
        pass
    return None


def _joined(plates: dict[int, LoosePlate], first: int, overlaps: Overlaps) -> _JoinedList:
    """Attach all the plates to the first, and merge the images that show the same object."""
    bare = {index: _without_sky(plate) for index, plate in plates.items()}
    xy = bare[first].ideal_xy
    bounds = field_bounds(xy)
    middle, scale_rad = bounds.mean(axis=0), _WIDTH_RAD / np.ptp(bounds, axis=0).max()
    rows = np.arange(0, len(xy), len(xy) // _GUIDE_ROWS + 1)
    start = Guide(rows, _PLANE.deproject((xy[rows] - middle) * scale_rad), np.zeros((len(rows), 0)))
    mapped = {first: map_by_guides(bare[first], [start])}
    attach(bare, mapped, overlaps)

    all_xy = {k: _PLANE.project(m.placed.direction) / scale_rad + middle for k, m in mapped.items()}
    objects, parts, known_xy, magnitude = {}, [], np.empty((0, 2)), np.empty(0)
    for index, xy in all_xy.items():
        measures = plates[index].exposure.measures
        is_star, own = ~measures.is_non_star & ~measures.is_target, measures.points.magnitude
        spacing = np.sqrt(np.prod(np.ptp(xy, axis=0)) / len(xy))
        distance, objects[index] = tree_of(as_complex(known_xy)).query(xy)
        is_known = is_star & (distance < _SAME_IMAGE * spacing)
        offsets = magnitude[objects[index][is_known]] - own[is_known]
        offsets = offsets[np.isfinite(offsets)]
        new = np.flatnonzero(is_star & ~is_known)
        objects[index][new] = len(known_xy) + np.arange(len(new))
        objects[index][~is_star] = -1
        known_xy = np.vstack([known_xy, xy[new]])
        magnitude = np.append(magnitude, own[new] + (np.median(offsets) if len(offsets) else 0))
        parts.append(measures.id[new])
    has_ids = all(plate.exposure.measures.has_ids for plate in plates.values())
    measures = Measurements(
        plates[first].exposure.measures.source,
        np.concatenate(parts),
        replace(Points.at(known_xy), magnitude=magnitude),
        np.zeros(len(known_xy), dtype=bool),
        has_ids,
    )
    return _JoinedList(all_xy, objects, measures)


def _without_sky(plate: LoosePlate) -> LoosePlate:
    """Return a plate without the facts that hold only at its true position on the sky."""
    settings = plate.exposure.settings
    settings = replace(settings, plate=replace(settings.plate, tangent_point=None))
    exposure = replace(plate.exposure, settings=settings, time=None)
    return LoosePlate(exposure, replace(plate.conditions, observer=None), plate.camera)


def _whole_plate(first: LoosePlate, joined: _JoinedList) -> LoosePlate:
    """Return the joined list as one plate, with the date and the hints of the first plate."""
    exposure, n = first.exposure, len(joined.measures)
    given = exposure.settings.plate
    given = replace(
        given,
        centre=given.centre or given.tangent_point,
        tangent_point=None,
        scale=Measured(first.camera.scale_rad / ARCSEC) if first.camera else given.scale,
    )
    # The header still gives hints, but the first plate's own columns do not describe these rows.
    x, y = joined.measures.points.xy.T
    table = replace(exposure.columns.table, columns={"x": x, "y": y}, lines=None, row_numbers=None)
    exposure = replace(
        exposure,
        columns=Columns.of(table),
        measures=joined.measures,
        settings=replace(exposure.settings, plate=given),
        rows=np.arange(n),
        own_jd=np.full(n, np.nan),
        is_only_dated=np.zeros(n, dtype=bool),
    )
    return LoosePlate(exposure, first.conditions, None)


def _by_named_stars(
    plates: dict[int, LoosePlate], joined: _JoinedList, whole: LoosePlate
) -> MappedPlate | None:
    """Fit the joined list to the stars that the plates' rows name, if there are enough."""
    guides = []
    for index, objects in joined.objects.items():
        if pairing := plates[index].pairing:
            places, rows = whole.conditions.places(pairing.stars), objects[pairing.rows]
            direction = whole.conditions.astrometric(places.direction[rows >= 0])
            variance = float(np.median(diagonal(places.covariance)))
            guides.append(Guide(rows[rows >= 0], direction, direction[:, :0], variance))
    if len({row for guide in guides for row in guide.rows.tolist()}) < _LEAST_STARS:
        return None
    return map_by_guides(whole, guides)


def _with_stars(
    plates: dict[int, LoosePlate], joined: _JoinedList, mapped: MappedPlate
) -> dict[int, LoosePlate]:
    """Give each plate those stars of the joined list that it shows."""
    plates, whole, layout = dict(plates), mapped.placed.pairing, mapped.placed.layout
    assert whole
    star_of = np.full(len(joined.measures) + 1, -1)
    is_fitted = np.isin(whole.rows, layout.rows[layout.likely_good])
    star_of[whole.rows[is_fitted]] = whole.found[is_fitted]
    for index, objects in joined.objects.items():
        found, rows = np.unique(star_of[objects], return_index=True)
        rows, plate = np.sort(rows[found >= 0]), plates[index]
        if len(rows) and not plate.pairing:
            stars, chance = star_of[objects[rows]], whole.log10_chance
            pairing = Pairing(whole.method, whole.catalogue, plate.conditions, rows, stars, chance)
            plates[index] = replace(plate, pairing=pairing)
    return plates


def _best_plate(
    plates: dict[int, LoosePlate], joined: _JoinedList, whole: MappedPlate
) -> dict[int, MappedPlate]:
    """Map the plate where the map of the whole group is best known."""
    sky_map, placed = whole.sky_map, whole.placed
    index = min(joined.xy, key=lambda index: sky_map.variance(joined.xy[index]).mean())
    xy = joined.xy[index]
    rows = np.arange(0, len(xy), len(xy) // _GUIDE_ROWS + 1)
    direction = placed.layout.plane.deproject(sky_map.standard(xy[rows]))
    # What the smooth map misses of the joined list is an error common to each part of a plate.
    across = (xy[rows] - xy.mean(axis=0)) / xy.std(axis=0)
    missed = np.sqrt(sky_map.noise_variance) * np.column_stack([np.ones(len(rows)), across])
    shared = np.hstack([sky_map.shifts(xy[rows]), missed])
    direction = placed.conditions.astrometric(direction)
    guide = Guide.of_map(rows, direction, shared, sky_map.noise_variance)
    return {index: map_by_guides(plates[index], [guide])}
