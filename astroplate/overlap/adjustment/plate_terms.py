"""One plate's model and constants in the joint fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import mode

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, diagonal, propagate
from astroplate.messages import Notes
from astroplate.overlap.adjustment.cameras import Instrument, camera_groups, with_tangent_point
from astroplate.overlap.adjustment.ladders import EQUIVALENTS, MODEL, Ladder
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.plate.fitting.measurement_errors import MeasurementErrors
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.solver import Problem, fit_linear

# Until its size is known, a term that is chosen automatically has a prior of this fraction of the
# plate's radius. Too few catalogue stars would otherwise let the whole network bend without limit.
WIDEST_TERM_RADII = 0.03
_SAMPLE_ROWS = 200
_WIDE_PRIOR = 1e4  # in the constants' own units; it only keeps the first fit from being singular


@dataclass(frozen=True)
class PlateTerms:
    """A plate's map, whose constants are its own plus those that it takes from its instrument."""

    placed: PlacedPlate
    ladder: Ladder
    levels: Ints  # of its own constants, for each kind
    map: PlateMap
    constants: Floats
    noise: MeasurementErrors
    rungs: Ints  # (3, p): the level of each kind at which each constant enters
    per_radian: Floats  # the change of each constant that shifts the images by 1 radian, RMS
    sharing: Floats  # (p, s): the change of the constants for each of the instrument's constants
    shared: Mapping[str, float] = field(default_factory=dict)  # the instrument's constants
    instrument: Instrument | None = None
    shared_level: int = 0
    limits: Mapping[str, float] = field(default_factory=dict)  # prior sigmas, by name
    floors: tuple[int, ...] = (0, 0, 0)  # the levels that the catalogue has shown to be needed
    covariance: Floats | None = None  # of the constants; None until they have been solved for
    local_covariance: Floats | None = None  # the same, if all the other plates were exact

    @property
    def points(self) -> Points:
        """The measurements of all the plate's rows."""
        return self.placed.exposure.measures.points

    @property
    def own(self) -> Floats:
        """The constants minus the part that comes from the instrument."""
        return np.asarray(self.constants - self.sharing @ [*self.shared.values()])

    @property
    def level(self) -> int:
        """The level of the plate's whole model, with its instrument's part."""
        return max(int(self.levels[MODEL]), self.shared_level)

    @property
    def least(self) -> Ints:
        """The lowest levels of the plate's own constants. Higher ones are chosen by tests."""
        return np.array([0 if self.instrument else self.ladder.least, 0, 0])

    @property
    def radius_rad(self) -> float:
        """Half of the plate's greater side, on the sky."""
        return float(self.placed.layout.scale_rad * np.ptp(self.placed.layout.bounds, 0).max() / 2)

    @property
    def prior_sigma(self) -> Floats:
        """The sigma of each own constant's zero-centred prior; infinite for a free constant."""
        is_chosen = ~self.is_own_at(self.least)
        usual = np.where(is_chosen, WIDEST_TERM_RADII * self.radius_rad * self.per_radian, np.inf)
        limits = [self.limits.get(n, sigma) for n, sigma in zip(self.map.names, usual, strict=True)]
        return np.minimum(self.map.prior_sigma, limits)

    def is_own_at(self, levels: Ints) -> Bools:
        """Mark the constants that the plate fits for itself at these levels."""
        return np.asarray(np.all(self.rungs <= levels[:, None], axis=0))

    def at(self, levels: Ints, shared_level: int, ladder: Ladder | None = None) -> "PlateTerms":
        """Return the plate with another choice of terms. Remaining constants keep their values."""
        ladder = ladder or self.ladder
        levels = np.minimum(levels, ladder.top)
        plate_map = ladder.map_at(np.maximum(levels, [shared_level, 0, 0]))
        known = dict(zip(self.map.names, self.constants, strict=True))
        constants = np.array([known.get(name, 0.0) for name in plate_map.names])
        design = plate_map.design(constants, self.points[_sample(len(self.points))])
        size = np.sqrt(np.nanmean(design**2, axis=(0, 1)))
        names: list[str] = []
        sharing: Floats = np.zeros((len(constants), 0))
        if self.instrument and shared_level:
            names = self.instrument.names(shared_level)
            sharing = self.instrument.sharing(shared_level, plate_map, constants)
        return replace(
            self,
            ladder=ladder,
            levels=levels,
            map=plate_map,
            constants=constants,
            rungs=ladder.rungs(plate_map.names),
            per_radian=1 / np.where(size > 0, size, 1.0),
            sharing=sharing,
            shared={name: self.shared.get(name, 0.0) for name in names},
            shared_level=shared_level,
            covariance=None,
            local_covariance=None,
        )

    def reduction_covariance(self, points: Points, covariance: Floats) -> Floats:
        """Return the covariance of ξ and η, in rad², for a covariance of the constants."""
        design = self.map.design(self.constants, points)
        spread = (design.reshape(-1, len(covariance)) @ covariance).reshape(design.shape)
        return np.asarray(np.einsum("nip,njp->nij", spread, design))

    def measuring_covariance(self) -> Floats:
        """Return the covariance of each row's x and y, with the variance of any flaw."""
        covariance = self.noise.covariance(self.points)
        flaws = self.placed.exposure.measures.flaws
        return covariance + flaws.variance[:, None, None] * np.eye(2) if flaws else covariance

    def placed_with(self, covariance: Floats) -> PlacedPlate:
        """Return the plate placed by its present constants, given their covariance."""
        total = self.reduction_covariance(self.points, covariance)
        total += propagate(self.placed.layout.jacobian, self.measuring_covariance())
        standard = self.map.standard(self.constants, self.points)
        is_undefined = np.isnan(standard)
        return replace(
            self.placed,
            standard=np.where(is_undefined, self.placed.standard, standard),
            variance=np.where(is_undefined[:, 0], self.placed.variance, diagonal(total).mean(1)),
        )


def first_terms(placed: Sequence[PlacedPlate], notes: Notes) -> list[PlateTerms]:
    """Return each plate with the simplest model that it may have, and with its instrument."""
    plates: dict[int, PlateTerms] = {}
    for name, members in camera_groups(placed, notes).items():
        tangent_xy = np.median([placed[k].layout.tangent_xy for k in members], axis=0)
        projection = mode(placed[k].layout.plane.projection for k in members)
        moved = [with_tangent_point(placed[k], tangent_xy, projection) for k in members]
        instrument = Instrument(name, _ladder(moved[0]), whole_layout(moved[0]))
        if instrument.ladder.top[MODEL]:
            plates |= {k: _first(p, instrument) for k, p in zip(members, moved, strict=True)}
        else:
            label = instrument.ladder.maps[0].label
            notes.inform(f"Camera {name} shares no constants, as model {label} has none to share.")
    for method in sorted(EQUIVALENTS.keys() & {plate.exposure.settings.model for plate in placed}):
        notes.inform(f"The {method} method is solved as model {EQUIVALENTS[method]}, its equal.")
    return [plates.get(k) or _first(plate, None) for k, plate in enumerate(placed)]


def whole_layout(plate: PlacedPlate) -> StarLayout:
    """Return a layout in which every row of the plate is a star at its present position."""
    n = len(plate.standard)
    return replace(
        plate.layout,
        rows=np.arange(n),
        points=plate.exposure.measures.points,
        standard=plate.standard,
        catalogue_covariance=np.broadcast_to(0.0, (n, 2, 2)),
        likely_good=np.broadcast_to(True, n),
    )


def _ladder(plate: PlacedPlate) -> Ladder:
    options = ReductionPlan.of(plate.exposure.settings).options
    return Ladder.of(whole_layout(plate), options, plate.camera)


def _first(plate: PlacedPlate, instrument: Instrument | None) -> PlateTerms:
    """Return a plate whose basic constants follow its placement, and whose others are zero."""
    ladder = _ladder(plate)
    ladder = instrument.adapted(ladder, whole_layout(plate)) if instrument else ladder
    plate_map, rows = ladder.maps[0], _sample(len(plate.standard))
    points, constants = plate.exposure.measures.points[rows], np.zeros(len(plate_map.names))
    is_basic = np.isin(plate_map.names, ladder.basic) & np.isinf(plate_map.prior_sigma)
    design = plate_map.design(constants, points)[:, :, is_basic]
    observed = plate.standard[rows] - plate_map.standard(constants, points)
    problem = Problem.unweighted(np.nan_to_num(design), np.nan_to_num(observed), plate_map.names)
    scale = np.abs(problem.design[:]).max(axis=(0, 1))
    names = [name for name, wanted in zip(plate_map.names, is_basic, strict=True) if wanted]
    prior = _WIDE_PRIOR / np.where(scale > 0, scale, 1.0)
    constants[is_basic] = fit_linear(replace(problem, names=names, prior_sigma=prior)).parameters

    noise = MeasurementErrors.uniform(np.sqrt(np.median(plate.variance)) / plate.layout.scale_rad)
    none = np.zeros(0)
    levels = np.array([0 if instrument else ladder.least, 0, 0])
    bare = PlateTerms(plate, ladder, levels, plate_map, constants, noise, levels, none, none)
    return replace(bare, instrument=instrument).at(levels, ladder.least if instrument else 0)


def _sample(n_rows: int) -> Ints:
    return np.arange(0, n_rows, n_rows // _SAMPLE_ROWS + 1)
