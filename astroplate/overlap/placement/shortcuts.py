"""Two searches in the catalogue that suit a survey, and go before the general match by pattern.

Most plates of a survey have a good centre and scale, and a few quads then find the stars in a
fraction of the usual time. And a catalogue may list a few stars of any brightness among hundreds
of images. Patterns of neighbouring images never appear in such a catalogue, so patterns of
neighbouring stars are sought among the images.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Ints, as_complex
from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.cone_search import Cone, ConeSearch
from astroplate.errors import UntrustedError
from astroplate.messages import Notes
from astroplate.overlap.placement.common_stars import agreeing_quads, grown, half_diagonal, seed_of
from astroplate.overlap.placement.quads import ImageList, matching_quads
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.hints import gather_hints
from astroplate.plate.matching.levels import LEAST_PAIRS
from astroplate.plate.matching.pairing import Pairing, pair_by_pattern
from astroplate.plate.matching.search import MOST_LOG10_CHANCE
from astroplate.plate.matching.seeds import Bases, StarMap, find_seeds
from astroplate.sky.projection import STEREOGRAPHIC, TangentPlane

_REACH = 1.25  # of the plate's radius, round the hinted centre
_WIDEST_RAD = np.radians(10)  # A wider field needs the general match, which finds the lens's law.
_STARS_PER_IMAGE = 7  # in that circle, which has 2.5 times the area of a square plate
_QUAD_DEPTH = 130
_SPARSE = 0.3  # the most stars for each image, in a catalogue that counts as sparse
_SCALE_RANGE = 1.1
# With no scale, the catalogue's radius may be between these multiples of the list's.
_SIZE_STEPS = 1.5 ** np.array([0, -1, 1, -2, 2, -3, 3, 4])
_MOST_TRIALS, _MOST_IMAGE_PAIRS = 1.5e7, 3e6
_LOG10_SEARCHES = 2  # for the scales, the depths and the seeds that are tried

_Seeds = Iterator[tuple[Ints, bool]]


@dataclass(frozen=True)
class _Field:
    """The catalogue stars where a plate is expected, brightest first."""

    catalogue: Catalogue
    stars: ImageList  # in radians from the hinted centre; `rows` are indices into the catalogue
    scale_rad: float | None  # of the images, or None if the field is the whole catalogue


def pair_by_shortest_way(
    exposure: Exposure,
    source: Catalogue | ConeSearch,
    conditions: ObservingConditions,
    camera: Camera | None,
    notes: Notes,
    *,
    effort: float,
    scale_rad: float | None,
) -> Pairing:
    """Pair a plate's rows with stars by pattern, or raise the error of the general match.

    With an `effort` below 1, the search gives up early, and never covers the whole sky.
    """
    images = ImageList.of(exposure, camera)
    field = _field(exposure, images, source, conditions, 1.0 if camera else scale_rad)
    if field and (
        pairing := _paired(exposure, images, field, conditions, _by_quads(images, field))
    ):
        return pairing
    # Without a scale, the sparse search is too slow to try on every plate.
    if field and (field.scale_rad or effort >= 1) and len(field.stars) <= _SPARSE * len(images):
        # The stars are often the brightest, and those are searched far more quickly.
        for depth in sorted({min(len(field.stars) + LEAST_PAIRS, len(images)), len(images)}):
            seeds = _among_images(images[:depth], field, effort)
            if pairing := _paired(exposure, images, field, conditions, seeds):
                return pairing
    return pair_by_pattern(
        exposure, source, conditions, camera, notes, may_search_sky=effort >= 1, effort=effort
    )


def _field(
    exposure: Exposure,
    images: ImageList,
    source: Catalogue | ConeSearch,
    conditions: ObservingConditions,
    scale_rad: float | None,
) -> _Field | None:
    """Return the stars to search, or None if the hints do not suit a shortcut."""
    is_remote = not isinstance(source, Catalogue) and source.is_remote
    if is_remote or exposure.settings.match.blind or len(images) < LEAST_PAIRS:
        return None
    known = source if isinstance(source, Catalogue) else source.sample
    keywords, xy = exposure.columns.table.keywords, exposure.measures.points.xy
    hints = gather_hints(exposure.settings.plate, keywords, xy, conditions, known.stars)
    if not hints:
        return None
    hint, n_stars = hints[0], _STARS_PER_IMAGE * len(images)
    scale_rad = scale_rad if exposure.settings.camera.file else hint.scale_rad or scale_rad
    if scale_rad and not hint.anywhere:
        cone = Cone(
            conditions.astrometric(hint.centre), _REACH * scale_rad * half_diagonal(images.z)
        )
        if cone.radius_rad > _REACH * _WIDEST_RAD:
            return None
        if not isinstance(source, Catalogue):
            known = source.brightest([cone], n_stars, exposure.year)
        near = np.flatnonzero(known.stars.direction @ cone.centre > np.cos(cone.radius_rad))
    elif known is source and len(known.stars) <= n_stars:
        near, scale_rad = np.arange(len(known.stars)), None
    else:
        return None
    if len(near) < LEAST_PAIRS:
        return None
    magnitude = known.stars.magnitude[near]
    order = np.argsort(magnitude, kind="stable")[:n_stars]
    direction = conditions.places(known.stars[near[order]]).direction
    w = as_complex(TangentPlane(hint.centre, STEREOGRAPHIC).project(direction))
    stars = ImageList(near[order], w, np.isfinite(magnitude[order]))
    return _Field(known, stars[np.isfinite(w)], scale_rad)


def _by_quads(images: ImageList, field: _Field) -> _Seeds:
    """Yield first pairs of an image and a star, from the quads of the brightest of each."""
    lists = [images, field.stars]
    if images.is_ranked.any() and field.stars.is_ranked.any():
        # The circle holds more stars than the plate does.
        lists[0] = images[: min(_QUAD_DEPTH, len(field.stars)) // 2 + LEAST_PAIRS * 2]
    depth = _QUAD_DEPTH if field.scale_rad else len(field.stars)
    hits = matching_quads(lists, depth, [0]).get((0, 1))
    for quads in agreeing_quads(images, field.stars, hits) if hits is not None else ():
        yield seed_of(images, field.stars, quads)


def _among_images(images: ImageList, field: _Field, effort: float) -> _Seeds:
    """Yield first pairs of an image and a star, by laying patterns of stars on the images."""
    z, w = images.z, field.stars.z
    area, radius = float(np.ptp(z.real) * np.ptp(z.imag)), float(np.abs(w).max())
    if not (area and radius) or len(w) < LEAST_PAIRS:
        return
    bases, star_map = Bases.of(w / radius), StarMap(z, area)
    if field.scale_rad:
        sizes, step = [radius / field.scale_rad], _SCALE_RANGE
    else:
        sizes, step = list(half_diagonal(z) * _SIZE_STEPS), 1.25
    for size in sizes if len(bases.ends) else ():
        reach = bases.spans.max() * size * step
        if len(z) ** 2 * min(np.pi * reach**2 / area, 1.0) / 2 < _MOST_IMAGE_PAIRS:
            most_trials = max(effort, 0.03) * _MOST_TRIALS / len(sizes)
            seeds = find_seeds(bases, star_map, (size / step, size * step), most_trials)[0]
            for seed in seeds[:2]:
                if seed.log_chance < 0:
                    yield np.column_stack([seed.stars, seed.rows]), seed.flipped


def _paired(
    exposure: Exposure,
    images: ImageList,
    field: _Field,
    conditions: ObservingConditions,
    seeds: _Seeds,
) -> Pairing | None:
    """Return the pairing from the first seed that grows into a certain match, or None."""
    for pairs, flipped in seeds:
        with suppress(UntrustedError):
            match = grown(images.z, field.stars.z, pairs, flipped)
            if match and (chance := match.log10_chance + _LOG10_SEARCHES) < MOST_LOG10_CHANCE:
                rows, found = images.rows[match.first], field.stars.rows[match.second]
                order = np.argsort(rows)
                order = order[~exposure.measures.is_target[rows[order]]]
                return Pairing(
                    "pattern", field.catalogue, conditions, rows[order], found[order], chance
                )
    return None
