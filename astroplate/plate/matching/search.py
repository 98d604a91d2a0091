"""The search for a plate's position among the stars. Start reading at `find_plate`."""

import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from astroplate.arrays import Complexes, Floats, Ints, as_complex, as_xy, diagonal
from astroplate.errors import UntrustedError, count
from astroplate.plate.matching.association import Paired, StarField
from astroplate.plate.matching.false_alarm import log10_chance
from astroplate.plate.matching.lens_law import nearest_law
from astroplate.plate.matching.levels import KNOWN_SCALE_RADII, LEAST_PAIRS, Level, plan_levels
from astroplate.plate.matching.refine import RoughMap, grow
from astroplate.plate.matching.regions import left_over_stars, unmatched_region
from astroplate.plate.matching.seeds import Bases, Seed, StarMap, find_seeds
from astroplate.plate.models.linear_solution import field_bounds
from astroplate.sky.projection import STEREOGRAPHIC, TangentPlane
from astroplate.sky.stars import Places

MOST_LOG10_CHANCE = -6

_MOST_TRIALS, _MOST_TRIALS_PER_LEVEL = 3e7, 4e6
_OVERHEAD_TRIALS = 30_000  # the cost of setting up a level, in trials
_MOST_SEEDS, _SEEDS_PER_LEVEL = 60, 3
_MOST_SEED_LOG_CHANCE = 0.0  # A seed is extended only if its log_chance is below this.
_GROWTH_IMAGES, _GROWTH_NEIGHBOURS = 1500, 300
_FIELD_RADII = 1.4  # Stars are taken this far out, to allow for distortion.
_GUESS_ERROR, _GUESS_DEPTHS = 0.02, (2, 6)  # The error is in lengths of the guess's first pair.
_RIVAL_SHARE = 0.85
_ORIENTATION_RAD = np.radians(3)
_LENS_RADIUS_RAD = 0.5  # In a smaller field, the rough map can follow any projection.
# A star with no proper motion gets the median motion of its list, so two lists may differ slightly.
_SAME_STAR_RAD = 5e-5


class NoMatchError(UntrustedError):
    """No match was found. The message states only the finding, and the caller adds the remedy."""


@dataclass(frozen=True)
class PlateOrientation:
    """The direction of +x on the sky, as east + i·north, and whether y is reflected first."""

    turn: complex
    flipped: bool

    def log10_gain(self, rough_map: RoughMap) -> float:
        """Return log₁₀ of the factor by which a match with this orientation is a rarer accident.

        An accidental match has any orientation, so only one in 120 agrees within 3°. The factor is
        half of that, so the expected number of false alarms grows by no more than a half.
        """
        miss_rad = abs(np.angle(rough_map.turn * self.turn.conjugate()))
        agrees = rough_map.flipped == self.flipped and miss_rad < _ORIENTATION_RAD
        return float(np.log10(_ORIENTATION_RAD / np.pi)) if agrees else 0.0


@dataclass(frozen=True)
class Hint:
    """A guess at a plate's centre, and at its scale in radians per measuring unit if known."""

    centre: Floats  # a direction
    scale_rad: float | None
    anywhere: bool = False  # If True, `centre` is only the middle of the catalogue.
    is_calibrated: bool = False  # If True, the scale is accurate to one part in a thousand.
    orientation: PlateOrientation | None = None


@dataclass(frozen=True)
class Guess:
    """A place for a plate that a wider search proposes, with the first pairs."""

    centre: Floats  # a direction
    radius_rad: float
    flipped: bool
    rows: Ints  # ranks in brightness; the first two define the similarity
    directions: Floats  # roughly those of the rows' stars
    log10_fields: float  # the number of such fields that the wider search covers


@dataclass(frozen=True)
class Match:
    """The pairs that a match by pattern found, as indices of images and of catalogue stars."""

    rows: Ints
    stars: Ints
    log10_chance: float  # the false-alarm probability
    unmatched: Floats  # how far off, in radians, each image may be where the match fails; else 0
    left_over: Ints  # the unpaired stars that are bright enough to have an image


@dataclass(frozen=True)
class _Trial:
    """A seed after `grow` has extended it. Its pairs are ranks in brightness in the two lists."""

    plane: TangentPlane
    radius_rad: float
    rough_map: RoughMap
    paired: Paired
    log10_chance: float

    def agreement(self, images: Ints, stars: Ints) -> float:
        """Return the fraction of the given pairs that this trial also has."""
        ours = set(zip(self.paired.rows.tolist(), self.paired.stars.tolist(), strict=True))
        return float(
            np.mean([p in ours for p in zip(images.tolist(), stars.tolist(), strict=True)])
        )


@dataclass(frozen=True)
class LocatedPlate:
    """A plate that has been located by its bright stars, before all its images are paired."""

    search: "_Search"
    trial: _Trial
    images: Ints  # the indices that sort the images by brightness
    stars: Ints  # the same for the stars

    @property
    def centre(self) -> Floats:
        """The apparent direction of the middle of the plate."""
        return self.trial.plane.centre

    @property
    def radius_rad(self) -> float:
        """The angle from the middle of the plate to its corners."""
        return float(self.trial.plane.projection.angle(np.array(self.trial.radius_rad)))

    @property
    def scale_rad(self) -> float:
        """The scale at the middle of the plate, in radians per measuring unit."""
        return self.trial.radius_rad / self.search.radius

    def among(self, places: Places, star_magnitude: Floats) -> "LocatedPlate":
        """Return this result for another list of stars, from the same catalogue or another.

        Raises `NoMatchError` if that list has too few of the stars that are already paired.
        """
        stars, paired = np.argsort(star_magnitude, kind="stable"), self.trial.paired
        search = copy.copy(self.search)
        search.places = places[stars]
        known = self.search.places.direction[paired.stars]
        distance, found = KDTree(search.places.direction, balanced_tree=False).query(known)
        if np.sum(is_same := distance < _SAME_STAR_RAD) < LEAST_PAIRS:
            raise NoMatchError("the stars that found the plate are not among those of its field")
        trial = replace(self.trial, paired=Paired(paired.rows[is_same], found[is_same]))
        return LocatedPlate(search, trial, self.images, stars)

    def match(self) -> Match:
        """Pair all the images with all the stars, and return the pairs in the order of the rows."""
        paired, unmatched, left_over = self.search.deepen(self.trial)
        if unmatched.any() and self.search.has_unknown_lens(self.trial):
            # The first few pairs may have suggested the wrong projection for the edge of the field.
            again = self.search.deepen(self.search.in_lens_law(replace(self.trial, paired=paired)))
            if len(again[0].rows) > len(paired.rows):
                paired, unmatched, left_over = again
        order = np.argsort(self.images[paired.rows])
        return Match(
            self.images[paired.rows][order],
            self.stars[paired.stars][order],
            self.trial.log10_chance,
            unmatched[np.argsort(self.images)],
            self.stars[left_over],
        )


def find_plate(
    xy: Floats,
    magnitude: Floats,
    places: Places,
    star_magnitude: Floats,
    hints: list[Hint] | Guess,
    effort: float = 1.0,
) -> LocatedPlate:
    """Locate a plate among the stars by the pattern of its images, or raise `NoMatchError`.

    Either list may lack magnitudes. Its first rows are then assumed to be the brightest. A search
    by hints gives up after the fraction `effort` of the usual number of trials.
    """
    if min(len(xy), len(places)) < LEAST_PAIRS:
        raise NoMatchError(
            f"a pattern needs {LEAST_PAIRS} stars or more, and there are "
            f"{count(len(xy), 'image')} and {count(len(places), 'catalogue star')}"
        )
    images, stars = np.argsort(magnitude, kind="stable"), np.argsort(star_magnitude, kind="stable")
    search = _Search(xy[images], places[stars], is_ranked=not np.isnan(magnitude).all())
    trial = search.confirm(hints) if isinstance(hints, Guess) else search.run(hints, effort)
    return LocatedPlate(search, search.in_lens_law(trial), images, stars)


def reach_rad(xy: Floats, scale_rad: float) -> float:
    """Return the radius around a hinted centre that is searched when the scale is known."""
    radius = float(np.hypot(*np.ptp(field_bounds(xy), axis=0))) / 2
    return float(STEREOGRAPHIC.angle(np.array(KNOWN_SCALE_RADII * scale_rad * radius)))


class _Search:
    """The search for one list of images in one list of stars, both sorted by brightness.

    The images `z` are complex numbers, in radii of the field from its middle. The stars `w` are in
    the stereographic projection, which preserves the shapes of small patterns.
    """

    exact_radius_rad: float | None = None
    orientation: PlateOrientation | None = None

    def __init__(self, xy: Floats, places: Places, is_ranked: bool) -> None:
        low, high = field_bounds(xy)
        self.radius = float(np.hypot(*(high - low))) / 2
        if not np.all(high > low):
            raise NoMatchError("the images lie on one line, which makes no pattern")
        self.z = z = as_complex(xy - (low + high) / 2) / self.radius
        self.area = float(np.prod(high - low)) / self.radius**2
        self.places = places
        self.is_ranked = is_ranked
        # A reference to `self` here would keep the stars in memory until the next collection.
        self.bases = cache(lambda n_images: Bases.of(z[:n_images]))

    def run(self, hints: list[Hint], effort: float) -> _Trial:
        """Try the levels of all hints in order of priority, and return the first sure match."""
        plan = []
        for hint_rank, hint in enumerate(hints):
            plane = TangentPlane(hint.centre, STEREOGRAPHIC)
            w = np.nan_to_num(as_complex(plane.project(self.places.direction)), nan=1e3)
            radius_rad = hint.scale_rad and hint.scale_rad * self.radius
            self.orientation = self.orientation or hint.orientation
            if hint.is_calibrated:
                self.exact_radius_rad = radius_rad
            levels = plan_levels(np.abs(w), self.z, self.area, radius_rad, hint.anywhere)
            for level in levels:
                # With no magnitudes, the first rows may be no brighter than the rest.
                is_guess = not self.is_ranked and level.n_images < len(self.z)
                plan.append((level.priority * 10 ** (hint_rank + is_guess), level, plane, w))

        trials_left, seeds_left, most_pairs = effort * _MOST_TRIALS, effort * _MOST_SEEDS, 0
        for _, level, plane, w in sorted(plan, key=lambda step: step[0]):
            if level.trials > 4 * _MOST_TRIALS_PER_LEVEL or not len(
                self.bases(level.n_images).ends
            ):
                continue
            star_map, bases = StarMap(w[level.stars], level.area), self.bases(level.n_images)
            seeds, n_trials = find_seeds(bases, star_map, level.radii_rad, _MOST_TRIALS_PER_LEVEL)
            trials_left -= n_trials + _OVERHEAD_TRIALS + 30 * len(level.stars)
            most_pairs = max([most_pairs, *(len(seed.rows) for seed in seeds[:1])])
            seeds = [seed for seed in seeds if seed.log_chance < _MOST_SEED_LOG_CHANCE]
            for seed in seeds[:_SEEDS_PER_LEVEL]:
                trial, seeds_left = self._grow(seed, level, plane, star_map), seeds_left - 1
                if trial.log10_chance < MOST_LOG10_CHANCE:
                    self._check_rivals(trial, seeds, level, plane, star_map)
                    return trial
                most_pairs = max(most_pairs, len(trial.paired.rows))
            if trials_left < 0 or seeds_left < 0:
                break
        if not plan:
            raise NoMatchError(
                f"0 of {len(self.z)} images matched, as the catalogue has too few stars near there"
            )
        raise NoMatchError(
            f"no pattern was recognised, and chance alone explains the best try ({most_pairs} of "
            f"{len(self.z)} images)"
        )

    def confirm(self, guess: Guess) -> _Trial:
        """Extend a guess, and return it if it would be no accident anywhere in the wider search."""
        plane = TangentPlane(guess.centre, STEREOGRAPHIC)
        w = np.nan_to_num(as_complex(plane.project(self.places.direction)), nan=1e3)
        seen = as_complex(plane.project(guess.directions))
        reach = max(_FIELD_RADII * guess.radius_rad, 1.01 * np.abs(seen).max())
        within = np.flatnonzero(np.abs(w) < reach)
        # The brightest star near each guessed position is taken, as the index has the brightest.
        is_near = np.abs(seen[:, None] - w[within]) < _GUESS_ERROR * abs(seen[1] - seen[0])
        if not is_near[:2].any(axis=1).all():
            raise NoMatchError("the catalogue lacks the stars of the guess")
        has_star = np.flatnonzero(is_near.any(axis=1))
        has_star = has_star[np.sort(np.unique(guess.rows[has_star], return_index=True)[1])]
        seed = Seed(0j, guess.flipped, guess.rows[has_star], is_near[has_star].argmax(axis=1), 0.0)
        for depth in _GUESS_DEPTHS:
            n_images = min(depth * (int(seed.rows.max()) + 1), len(self.z))
            stars = within[: max(depth * (int(seed.stars.max()) + 1), 2 * n_images)]
            level = Level((0, 0), n_images, stars, np.pi * reach**2, 0, 0)
            trial = self._grow(seed, level, plane, StarMap(w[stars], level.area))
            chance = trial.log10_chance + guess.log10_fields
            if chance < MOST_LOG10_CHANCE:
                return replace(trial, log10_chance=chance)
            if trial.log10_chance > 0 or (n_images == len(self.z) and len(stars) == len(within)):
                break
        raise NoMatchError("the guess is no better than chance")

    def _grow(self, seed: Seed, level: Level, plane: TangentPlane, star_map: StarMap) -> _Trial:
        """Extend a seed over the plate, and compute its false-alarm probability.

        The stars are projected about the middle of the plate, where distortion is symmetric.
        """
        own = TangentPlane(plane.deproject(as_xy(np.array(seed.shift))), STEREOGRAPHIC)
        w = np.nan_to_num(as_complex(own.project(self.places.direction[level.stars])), nan=1e3)
        a = self.z[seed.rows[:2]]
        factor = np.diff(w[seed.stars[:2]])[0] / np.diff(a.conj() if seed.flipped else a)[0]
        radius_rad = float(abs(factor))
        near = np.union1d(np.flatnonzero(np.abs(w) < _FIELD_RADII * radius_rad), seed.stars)
        field = self._field(w[near], level.stars[near], radius_rad)

        images = self._sample(level.n_images, seed.rows)
        start = Paired(np.searchsorted(images, seed.rows), np.searchsorted(near, seed.stars))
        rough_map = RoughMap.similar(factor / radius_rad, seed.flipped)
        rough_map, paired = grow(rough_map, self.z[images], images, field, start, radius_rad)
        chance = log10_chance(
            rough_map.similarity(self.z[images[paired.rows]]),
            field.w[paired.stars],
            star_map.density[near[paired.stars]] * radius_rad**2,
            len(images),
            len(level.stars),
        )
        if self.exact_radius_rad:
            # An accidental match could have any scale, so agreement with the calibrated scale
            # lowers the false-alarm probability.
            chance += min(
                np.log10(4 * max(abs(np.log(radius_rad / self.exact_radius_rad)), 1e-3)), 0
            )
        if self.orientation:
            chance += self.orientation.log10_gain(rough_map)
        paired = Paired(images[paired.rows], level.stars[near[paired.stars]])
        return _Trial(own, radius_rad, rough_map, paired, chance)

    def _check_rivals(
        self, trial: _Trial, seeds: list[Seed], level: Level, plane: TangentPlane, star_map: StarMap
    ) -> None:
        """Raise `UntrustedError` if another seed gives a different match that is nearly as good."""
        others = [s for s in seeds if trial.agreement(s.rows, level.stars[s.stars]) == 0]
        for seed in others[:_SEEDS_PER_LEVEL]:
            rival = self._grow(seed, level, plane, star_map)
            n_ours, n_theirs = len(trial.paired.rows), len(rival.paired.rows)
            is_real = rival.log10_chance < MOST_LOG10_CHANCE and n_theirs >= _RIVAL_SHARE * n_ours
            if is_real and trial.agreement(rival.paired.rows, rival.paired.stars) < 0.5:
                raise UntrustedError(
                    f"the pattern matches in two ways, with {n_ours} and {n_theirs} stars, as on "
                    "a plate exposed twice. Keep the images of one exposure, or give ra and dec "
                    "for some stars."
                )

    def has_unknown_lens(self, trial: _Trial) -> bool:
        """Return whether the field is wide, and no calibrated camera has made it stereographic."""
        return trial.radius_rad >= _LENS_RADIUS_RAD and not self.exact_radius_rad

    def in_lens_law(self, trial: _Trial) -> _Trial:
        """Return a trial of a wide field in the projection that is nearest to its lens."""
        if not self.has_unknown_lens(trial):
            return trial
        middle = trial.rough_map.predict(np.zeros(1, dtype=complex))[0][0] * trial.radius_rad
        flipped = trial.rough_map.flipped
        plane, factor = nearest_law(
            self.z[trial.paired.rows],
            self.places.direction[trial.paired.stars],
            trial.plane.deproject(as_xy(np.array(middle))),
            flipped,
        )
        rough_map = RoughMap.similar(factor / abs(factor), flipped)
        return replace(trial, plane=plane, radius_rad=abs(factor), rough_map=rough_map)

    def deepen(self, trial: _Trial) -> tuple[Paired, Floats, Ints]:
        """Extend a trial to everything; return the pairs, unmatched regions and left-over stars."""
        w = as_complex(trial.plane.project(self.places.direction))
        near = np.union1d(
            np.flatnonzero(np.abs(w) < _FIELD_RADII * trial.radius_rad), trial.paired.stars
        )
        field = self._field(w[near], near, trial.radius_rad)
        images = self._sample(len(self.z), trial.paired.rows)
        start = Paired(
            np.searchsorted(images, trial.paired.rows), np.searchsorted(near, trial.paired.stars)
        )
        rough_map, _ = grow(trial.rough_map, self.z[images], images, field, start, trial.radius_rad)
        paired = rough_map.pair(self.z, np.arange(len(self.z)), field)
        predicted = rough_map.predict(self.z)[0]
        unmatched = unmatched_region(predicted, field.w, paired) * trial.radius_rad
        left_over = near[left_over_stars(predicted, field.w, paired)]
        return Paired(paired.rows, near[paired.stars]), unmatched, left_over

    def _field(self, w: Complexes, stars: Ints, radius_rad: float) -> StarField:
        variance = diagonal(self.places.covariance)[stars].mean(axis=1) / radius_rad**2
        return StarField(w / radius_rad, variance, np.pi * _FIELD_RADII**2)

    def _sample(self, n_images: int, wanted: Ints) -> Ints:
        """Return a limited sample of the images, for `grow`.

        It has the `wanted` images and their neighbours, the brightest images, and some of every
        brightness.
        """
        if n_images <= _GROWTH_IMAGES:
            return np.arange(n_images)
        distance = np.abs(self.z[:n_images] - self.z[wanted[0]])
        nearest = np.argpartition(distance, _GROWTH_NEIGHBOURS)[:_GROWTH_NEIGHBOURS]
        spread = np.geomspace(1, n_images, _GROWTH_IMAGES).astype(int) - 1
        return np.unique(np.concatenate([wanted, nearest, spread]))
