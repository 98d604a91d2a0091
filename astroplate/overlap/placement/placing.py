"""The steps that give every plate a first position, the cheapest first.

1. Each plate is sought briefly in the catalogue.
2. The others are attached to placed plates by the stars that they share.
3. A chip of a mosaic takes its place from the layout of the other chips.
4. Plates that match only each other are joined into one list, which is sought as a whole.
5. What is left gets the full search, which may cover the whole sky.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from astroplate.catalogs.catalogue import Catalogue
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, InputError, UntrustedError, listed
from astroplate.messages import Notes, about
from astroplate.overlap.placement.anchoring import anchor, open_catalogue
from astroplate.overlap.placement.attaching import Overlaps, attach
from astroplate.overlap.placement.catalogue_stars import with_catalogue_stars
from astroplate.overlap.placement.chips import layout_guides
from astroplate.overlap.placement.groups import anchor_group
from astroplate.overlap.placement.mapped_plate import (
    Guide,
    LoosePlate,
    MappedPlate,
    map_by_guides,
    map_by_layout,
)
from astroplate.overlap.placement.placed_plate import PlacedPlate, Tie
from astroplate.overlap.placement.plate_notes import add_plate_notes
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import observing_conditions
from astroplate.plate.reduction.known_camera import open_camera
from astroplate.plate.reduction.multiple_exposures import with_images_averaged
from astroplate.sky.sphere import separation_rad

__all__ = ["Tie", "place_plates"]

_BRIEF_EFFORT = 0.02
_FIRST_DEPTH, _LAST_DEPTH = 250, 20_000  # the images of each plate that form quads
_MOST_IMAGES = 400_000  # of all the plates together, in a search by quads
# Links by position become uncertain if a plate's error is this share of the spacing of its images.
_WEAK_SPACINGS = 0.02
_STARS_FOR_UNTESTED_LAYOUT = 3
_MOST_NAMED = 30
_FEW_STARS, _FAR_BELOW = 15, 0.5
_NEAR_RADII = 4  # A neighbour is first sought within this many of its radii from a given centre.
_FULL_SEARCHES = 3  # the plates of a group that get one


def place_plates(
    exposures: Sequence[Exposure], loader: CatalogueLoader, notes: Notes
) -> tuple[list[PlacedPlate], list[Tie]]:
    """Give every row of every plate a first position, from the catalogue or from other plates.

    Returns the plates in the order given, and the pairs that were found between plates by pattern.
    Repeated images on a plate are averaged. A plate that is tied to nothing is left out with a
    warning. Raises `UntrustedError` if no plate can be placed.
    """
    placing = _Placing(exposures, loader, notes)
    placing.seek_briefly()
    placing.attach_to_neighbours()
    placing.attach_by_layouts()
    groups = placing.seek_in_groups()

    sources = [exposure.measures.source for exposure in exposures]
    findings = [
        _finding([sources[k] for k in group], placing.failures[group[0]]) for group in groups
    ]
    if not placing.mapped:
        if isinstance(failure := placing.failures[groups[0][0]], InputError):
            raise failure
        raise UntrustedError(
            f"no plate can be placed on the sky. The search failed for {findings[0]}"
        )
    add_plate_notes([plate.exposure for plate in placing.plates], placing.notes, notes)
    notes.warnings += [f"left out {finding}" for finding in findings]

    new = {index: k for k, index in enumerate(sorted(placing.mapped))}
    ties = [
        (new[a], rows_a, new[b], rows_b)
        for a, rows_a, b, rows_b in placing.overlaps.ties
        if a in new and b in new
    ]
    return [placing.mapped[index].placed for index in new], ties


def _finding(sources: list[str], failure: AstroplateError) -> str:
    """Name a plate or a group that is tied to nothing, with the cause and the remedy."""
    cause = str(failure).removeprefix(f"{sources[0]}: ")
    if len(sources) == 1:
        return (
            f"{sources[0]}, which shares no stars with a placed plate and cannot be placed alone: "
            f"{cause} Or add a plate that overlaps it."
        )
    return (
        f"{listed(sources, _MOST_NAMED)}, which match each other but neither a placed plate nor "
        f"the catalogue. For {sources[0]}: {cause} Or add a plate that joins them to catalogue "
        "stars."
    )


class _Placing:
    """The state of the work. Plates are known by their indices in the input."""

    def __init__(
        self, exposures: Sequence[Exposure], loader: CatalogueLoader, notes: Notes
    ) -> None:
        self.loader, self.notes = loader, [Notes() for _ in exposures]
        self.mapped: dict[int, MappedPlate] = {}
        self.weak: dict[int, MappedPlate] = {}  # placed so poorly that neighbours may do better
        self.failures: dict[int, AstroplateError] = {}
        self.plates: list[LoosePlate] = []
        self.overlaps = Overlaps(self.plates)
        self._exposures = exposures
        self._last_scale_rad: float | None = None  # The next plate probably has the same scale.
        self._camera = cache(lambda path, celsius: open_camera(path, celsius, notes))

    @property
    def loose(self) -> dict[int, LoosePlate]:
        """The plates that have no position yet."""
        return {k: plate for k, plate in enumerate(self.plates) if k not in self.mapped}

    def seek_briefly(self) -> None:
        """Seek each plate in the catalogue, but give up early."""
        for index, exposure in enumerate(self._exposures):
            self.plates.append(self._opened(exposure, self.notes[index]))
            self._seek(index, _BRIEF_EFFORT)
        if not self.mapped:
            return
        # A few stars may show no distortion by luck, so the other plates say what is usual.
        usual = np.median([plate.sky_map.distortion for plate in self.mapped.values()], axis=0)
        for index, mapped in list(self.mapped.items()):
            layout = mapped.placed.layout
            if len(layout) < _FEW_STARS and np.any(_FAR_BELOW * usual > mapped.sky_map.distortion):
                with suppress(UntrustedError):
                    self.mapped[index] = map_by_layout(self.plates[index], layout, None, usual)

    def attach_to_neighbours(self) -> None:
        """Attach plates by their bright images, and then the rest by their faint images too."""
        everything = range(len(self.plates))
        most_rows = max(len(plate.exposure.measures) for plate in self.plates)
        deepest = min(_LAST_DEPTH, most_rows, _MOST_IMAGES // len(everything))
        searches = [(self._near_hints(), _FIRST_DEPTH)]
        if len(searches[0][0]) < len(self.mapped):  # The hints may be wrong.
            searches.append((list(everything), _FIRST_DEPTH))
        if deepest > 1.5 * _FIRST_DEPTH:
            searches.append((list(everything), deepest))
        for among, depth in searches:
            if self.loose and len(everything) > 1:
                self.overlaps.search(self.loose, among, depth)
                self._attach()

    def attach_by_layouts(self) -> None:
        """Place chips by their mosaic's layout, and attach the plates that overlap them."""
        for index, guide, is_tested in list(layout_guides(self.plates, self.mapped)):
            with suppress(UntrustedError):
                plate = self.plates[index]
                found = self._with_own_stars(plate, [guide], map_by_guides(plate, [guide]))
                pairing = found.placed.pairing
                if is_tested or (pairing and len(pairing.rows) >= _STARS_FOR_UNTESTED_LAYOUT):
                    self.mapped[index] = found
        self._attach()

    def seek_in_groups(self) -> list[list[int]]:
        """Seek the plates that are left with every means, and return the groups that fail."""
        for group in self.overlaps.groups(self.loose):
            if group[0] not in self.mapped and self._place_group(group):
                self._attach()
                self.attach_by_layouts()
        self.mapped = self.weak | self.mapped
        return self.overlaps.groups(self.loose)

    def _near_hints(self) -> list[int]:
        """Return the placed plates near the centres of the others, or all if one has no centre."""
        centres = []
        for plate in self.loose.values():
            if not (centre := plate.exposure.settings.plate.centre):
                return list(self.mapped)
            centres.append(plate.conditions.direction_of(centre))
        return [
            index
            for index, plate in self.mapped.items()
            if centres
            and separation_rad(np.array(centres), plate.placed.layout.plane.centre).min()
            < _NEAR_RADII * plate.sky_map.radius * plate.sky_map.scale_rad
        ]

    def _place_group(self, group: list[int]) -> bool:
        """Place at least one plate of a group, or return False."""
        if len(group) > 1 and self._seek_together(group, _BRIEF_EFFORT):
            return True
        if weak := [index for index in group if index in self.weak]:
            best = min(weak, key=lambda index: self.weak[index].typical_error_rad)
            self.mapped[best] = self.weak[best]
            return True
        # The catalogue's stars may be anywhere in a group, so the plates are tried from all parts.
        spread = np.unique(np.linspace(0, len(group) - 1, _FULL_SEARCHES).astype(int))
        return (len(group) > 1 and self._seek_together(group, 1.0)) or any(
            self._seek(group[k], 1.0, is_last_resort=True) for k in spread.tolist()
        )

    def _seek(self, index: int, effort: float, is_last_resort: bool = False) -> bool:
        """Seek one plate in the catalogue, and return whether that has placed it."""
        attempt = anchor(self.plates[index], self.loader, effort, self._last_scale_rad)
        self.plates[index] = attempt.plate
        if attempt.mapped or attempt.plate.pairing:
            self.notes[index] = attempt.notes
        if attempt.failure:
            self.failures[index] = attempt.failure
        if attempt.mapped:
            self._last_scale_rad = attempt.mapped.sky_map.scale_rad
            is_weak = not is_last_resort and _is_weak(attempt.mapped)
            (self.weak if is_weak else self.mapped)[index] = attempt.mapped
        return index in self.mapped

    def _seek_together(self, group: list[int], effort: float) -> bool:
        members = {index: self.plates[index] for index in group}
        if found := anchor_group(members, self.overlaps, self.loader, effort):
            for index, plate in found[0].items():
                self.plates[index] = plate
            self.mapped |= found[1]
        return bool(found)

    def _attach(self) -> None:
        if loose := self.loose:
            attach(loose, self.mapped, self.overlaps, self._with_own_stars)

    def _with_own_stars(
        self, plate: LoosePlate, guides: list[Guide], mapped: MappedPlate
    ) -> MappedPlate:
        """Refit an attached plate with the catalogue stars that it shows, which end the chain."""
        with suppress(UntrustedError):
            pairing = with_catalogue_stars(mapped.placed, self.loader).pairing
            if pairing is not plate.pairing:
                return map_by_guides(replace(plate, pairing=pairing), guides)
        return mapped

    def _opened(self, exposure: Exposure, notes: Notes) -> LoosePlate:
        """Return a plate with its repeated images averaged, its conditions and its camera."""
        try:
            exposure = with_images_averaged(exposure)
        except UntrustedError as error:
            raise UntrustedError(about(exposure.measures.source, str(error))) from None
        settings = exposure.settings
        source = open_catalogue(exposure, self.loader)
        known = source if isinstance(source, Catalogue) else source.sample
        conditions = observing_conditions(exposure, known.stars, known.frame, "icrs", notes)
        camera = self._camera(settings.camera.file, settings.weather.temperature)
        return LoosePlate(exposure, conditions, camera)


def _is_weak(mapped: MappedPlate) -> bool:
    """Return whether a plate's positions are too uncertain for links by position."""
    sky_map, n_images = mapped.sky_map, len(mapped.ideal_xy)
    spacing_rad = sky_map.radius * sky_map.scale_rad * np.sqrt(2 / n_images)
    return bool(mapped.typical_error_rad > _WEAK_SPACINGS * spacing_rad)
