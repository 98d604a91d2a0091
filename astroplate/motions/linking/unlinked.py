"""The objects that were seen on one date only, and how dense they are around each place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Bools, Floats, Ints, RowWise, length, normalised
from astroplate.motions.linking.fields import Footprint, is_covered
from astroplate.motions.linking.links import Links
from astroplate.motions.linking.sightings import Sightings

_ONE_DATE = 0.1  # An object seen over less than this share of the whole span has no motion yet.
_ONE_FIELD = 0.3  # Plates show one field if their circles differ by this share of the radius.


@dataclass(frozen=True)
class Leftovers(RowWise):
    """Objects that have no motion yet, with the means over their images."""

    objects: Ints
    year: Floats
    direction: Floats
    variance: Floats
    magnitude: Floats
    plate: Ints  # the first that shows the object


@dataclass(frozen=True)
class UnlinkedDate:
    """The unlinked objects of one date, and the plates of that date."""

    found: Leftovers
    footprints: list[Footprint]
    # Each object has a sample of magnitudes, sorted with NaN last, from an area around it in rad².
    samples: list[tuple[Floats, float]]
    sample_of: Ints

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of the objects' directions."""
        return KDTree(self.found.direction)

    def density(self, around: Ints, magnitude: Floats, tolerance: float) -> Floats:
        """Return how many unlinked objects to the steradian agree with each magnitude.

        Each density is taken around one of the objects. An unknown magnitude agrees with any other.
        """
        density, order = np.zeros(len(around)), np.argsort(self.sample_of[around])
        used, starts = np.unique(self.sample_of[around[order]], return_index=True)
        for index, rows in zip(used, np.split(order, starts)[1:], strict=True):
            (sample, area_rad2), own = self.samples[index], magnitude[rows]
            low, high = np.searchsorted(sample, [own - tolerance, own + tolerance])
            n_unknown = len(sample) - np.searchsorted(sample, np.nan)
            density[rows] = np.where(np.isnan(own), len(sample), high - low + n_unknown) / area_rad2
        return density


def unlinked_by_date(links: Links, plates: list[Sightings]) -> list[UnlinkedDate]:
    """Return the unlinked objects of each date that has any. The plates' years must differ.

    Where no plate of another date reaches, every star is unlinked. The density there is that of all
    the images on the object's plate, and elsewhere that of the unlinked objects in its field.
    """
    years, footprints = np.array([p.year for p in plates]), [p.footprint for p in plates]
    close, field = _ONE_DATE * np.ptp(years), _fields(footprints)
    found, starts = _leftovers(links, plates, close), _starts_of_dates(years, footprints, close)
    date, plate_date = (np.searchsorted(starts, y + 1e-6) for y in (found.year, years))
    dates = []
    for value in np.unique(date) if len(starts) else ():
        own, is_own = found[date == value], plate_date == value
        others = [footprints[k] for k in np.flatnonzero(~is_own)]
        is_alone = ~is_covered(own.direction, others)
        # A sample is numbered by the first plate of its field, or by its plate after all of those.
        numbers = np.where(is_alone, own.plate + len(plates), field[own.plate])
        used, sample_of = np.unique(numbers, return_inverse=True)
        tree, samples = KDTree(own.direction), []
        for is_whole, k in zip(*np.divmod(used, len(plates)), strict=True):
            if is_whole:
                sample = links.magnitudes[k]
            else:
                sample = own.magnitude[_in_field(own, tree, footprints[k], field == k)]
            samples.append((np.sort(sample), footprints[k].area_rad2))
        own_plates = [footprints[k] for k in np.flatnonzero(is_own)]
        dates.append(UnlinkedDate(own, own_plates, samples, sample_of))
    return dates


def _leftovers(links: Links, plates: list[Sightings], close_years: float) -> Leftovers:
    """Return the objects whose images span less than `close_years`, and may go by position."""
    is_unlinked = links.span_years([plate.year for plate in plates]) < close_years
    home = np.zeros(len(links), dtype=int)
    for k in reversed(range(len(plates))):
        is_unlinked[links.objects[k][~plates[k].is_free]] = False
        home[links.objects[k]] = k
    part = links.subset(is_unlinked)
    return Leftovers(
        objects=np.flatnonzero(is_unlinked),
        year=part.mean([np.broadcast_to(plate.year, len(plate)) for plate in plates]),
        direction=normalised(part.mean([plate.direction for plate in plates])),
        variance=part.mean([plate.variance for plate in plates]),
        magnitude=part.mean(links.magnitudes),
        plate=home[is_unlinked],
    )


def _starts_of_dates(years: Floats, footprints: list[Footprint], close_years: float) -> Floats:
    """Return the years at which a new date begins. There are ten at most.

    In one field, a run of plates with no gap of `close_years` is one date, since a star is followed
    from each plate to the next. Over many fields the years may run together although each place
    has only a few, so a date then lasts no longer than `close_years`.
    """
    ordered, first = np.sort(years), footprints[0]
    if all(
        length(f.centre - first.centre) < max(f.radius_rad, first.radius_rad) for f in footprints
    ):
        return ordered[1:][np.diff(ordered) >= close_years]
    starts = [ordered[0]]
    for year in ordered:
        if year - starts[-1] >= close_years:
            starts.append(year)
    return np.array(starts[1:])


def _fields(footprints: list[Footprint]) -> Ints:
    """Return for each plate the first plate that shows nearly the same field."""
    circles = KDTree([[*footprint.centre, footprint.radius_rad] for footprint in footprints])
    field = np.full(len(footprints), -1)
    for k, circle in enumerate(circles.data):
        if field[k] < 0:
            alike = np.array(circles.query_ball_point(circle, _ONE_FIELD * circle[3]))
            field[alike[field[alike] < 0]] = k
    return field


def _in_field(found: Leftovers, tree: KDTree, footprint: Footprint, is_of_field: Bools) -> Ints:
    """Return the objects that lie within a footprint, or that were seen on a plate of its field."""
    reach_rad = (1 + 2 * _ONE_FIELD) * footprint.radius_rad
    near = np.array(tree.query_ball_point(footprint.centre, reach_rad), dtype=int)
    return np.asarray(
        near[is_of_field[found.plate[near]] | footprint.is_near(found.direction[near])]
    )
