"""The solution of one exposure, and the way from any point of the plate to the sky."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, determinant, length
from astroplate.notation.times import Moment, parse_time
from astroplate.plate.camera.calibrated import CameraAdjustment
from astroplate.plate.input.flaws import FlawErrors, Flaws
from astroplate.plate.input.measurements import Points
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.models.step import Step
from astroplate.plate.reduction.multiple_exposures import with_fold_errors
from astroplate.plate.reduction.positions import PositionModel, Positions
from astroplate.plate.solutions.entries import Entries
from astroplate.plate.solutions.entries.conditions import read_conditions
from astroplate.plate.solutions.entries.plate_list import PlateList, read_list
from astroplate.plate.solutions.entries.position_errors import read_position_model
from astroplate.plate.solutions.entries.regions import (
    LocalModels,
    Regions,
    read_local,
    read_regions,
)
from astroplate.plate.solutions.entries.repeats import StoredRepeats, read_repeats
from astroplate.settings import Request, Settings
from astroplate.settings.sources import entries_of
from astroplate.sky.projection import PROJECTIONS, TangentPlane
from astroplate.sky.sphere import to_direction
from astroplate.solver.long_tails import ErrorDistribution

# The recorded settings that still matter once the plate is solved.
_LASTING = ("site.", "weather.", "output.", "plate.measuring_error", "plate.image_size")


class SkyPoints(NamedTuple):
    """Points of a plate as they lie on the sky."""

    positions: Positions
    to_sky: Floats  # d(east, north)/d(x, y), (n, 2, 2), in radians per measuring unit
    flags: dict[str, Bools]
    exposure_of: Ints  # the index of each point's set of repeated images
    lacks_magnitude: Bools  # True where a point has none, and its position depends on it.


@dataclass(frozen=True)
class ExposureSolution:
    """One exposure or chip as a solution file describes it."""

    entries: Entries
    model: PositionModel
    conditions: ObservingConditions
    settings: Settings
    time: Moment | None
    list: PlateList
    regions: Regions
    error_distribution: ErrorDistribution
    local: LocalModels | None
    repeats: StoredRepeats | None

    @classmethod
    def of(cls, entries: Entries) -> "ExposureSolution":
        """Read the entries of one exposure. A damaged entry raises any ordinary exception."""
        centre = to_direction(*np.radians(entries["plane_centre"]))
        plane = TangentPlane(centre, PROJECTIONS[entries["projection"]])
        lasting = {k: v for k, v in entries["settings"].items() if k.startswith(_LASTING)}
        distribution, images = entries["error_distribution"], entries.get("images")
        return cls(
            entries=entries,
            model=read_position_model(entries, plane),
            conditions=read_conditions(entries),
            settings=Request.of(None, entries_of(lasting, "settings")).settings(),
            time=entries["time"] and parse_time(entries["time"]),
            list=read_list(entries["list"]),
            regions=read_regions(entries["regions"]),
            error_distribution=ErrorDistribution(distribution["chi2_95"], distribution["tail"]),
            local=read_local(entries["local"], plane) if "local" in entries else None,
            repeats=images and read_repeats(entries["exposures"], images),
        )

    @property
    def chip(self) -> str:
        """The name of the chip if the plate is a mosaic, and otherwise the empty string."""
        return str(self.entries.get("chip", ""))

    @cached_property
    def step(self) -> tuple[Step, Floats] | None:
        """The fitted step and its constants, or None."""
        fitted = self.model.fitted
        if not isinstance(step := fitted.map.correction("step"), Step):
            return None
        return step, fitted.constants[[fitted.map.names.index(name) for name in step.names]]

    @property
    def has_magnitude_equation(self) -> bool:
        """Whether a point's position depends on its magnitude, by the fit or by a camera."""
        plate_map = self.model.fitted.map
        of_camera = isinstance(plate_map.adjust, CameraAdjustment) and plate_map.adjust.magnitude
        return bool(plate_map.correction("magnitude") or of_camera)

    @cached_property
    def field(self) -> Floats:
        """The least and the greatest x, y of the plate, as far as they are known."""
        return self.list.field(self.settings.plate.image_size)

    def fields_beyond(self, xy: Floats) -> Floats:
        """Return how far each point is outside the field, in its widths. It is negative inside."""
        low, high = self.field
        return np.asarray(np.maximum(low - xy, xy - high).max(axis=1) / (high - low).max())

    def in_frame(self, frame: str) -> "ExposureSolution":
        """Return the same solution with another frame for its results."""
        return replace(self, conditions=replace(self.conditions, output_frame=frame))

    def to_sky(self, measured: Points, exposure_of: Ints, flaws: Flaws | None = None) -> SkyPoints:
        """Compute the positions, errors and flags of points, by the same steps as a reduction.

        `exposure_of` is the index of each point's set of repeated images, or −1 if it is unknown.
        A point that the model gives no position has NaN.
        """
        points = self.list.with_usual_errors(measured)
        images = self.repeats.sort(points, exposure_of) if self.repeats else None
        points = images.folded if images else points
        positions = self.model.locate(points, self.conditions)
        to_sky, flags = self.model.to_sky(points, self.conditions), self._flags(points)
        if self.local:
            positions = self._locally(self.local, positions, points, flags)
        fault_error_rad = self.regions.fault_error_rad(points.xy)
        positions = positions.widened(fault_error_rad)
        flags["local_fault"] |= fault_error_rad > 0
        if errors := self.list.flaws or (flaws and FlawErrors(flaws.usual_size)):
            own = flaws or Flaws.none(len(points), errors.usual_size)
            squared_scale = np.abs(determinant(self.model.fitted.jacobian(points.xy)))
            added = errors.variance(own, squared_scale)[:, None, None] * np.eye(2)
            positions = replace(positions, measuring=positions.measuring + added)
        exposure_of = np.zeros(len(points), dtype=int)
        if images and self.repeats:
            positions = with_fold_errors(positions, to_sky, images, self.repeats.scatter)
            to_sky = to_sky @ self.repeats.turning(exposure_of := images.exposure_of)
            flags["exposure_unknown"] = images.is_unassigned
        flags["beyond_field"] = self.fields_beyond(measured.xy) > 0
        flags |= flaws.marks if flaws else {}
        lacks_magnitude = np.isnan(points.magnitude) & self.has_magnitude_equation
        return SkyPoints(positions, to_sky, flags, exposure_of, lacks_magnitude)

    def _flags(self, points: Points) -> dict[str, Bools]:
        """Return the flags that follow from a point's place, magnitude and colour."""
        model, xy, everywhere = self.model, points.xy, np.ones(len(points), dtype=bool)
        is_faulty = model.patches.contain(xy) if model.patches and not self.local else ~everywhere
        if self.step:
            step, constants = self.step
            is_faulty |= length(step.unknown_shift(constants, points)) > 0
        borrows = bool(self.entries.get("borrowed"))
        magnitude_matters = bool(
            model.fitted.map.correction("magnitude") or model.noise.knots_mag.size
        )
        is_far = model.extrapolation.is_far(points) if model.extrapolation else False
        is_undated = not self.conditions.is_dated and self.conditions.year is not None
        return {
            "outside": self.regions.is_outside(xy),
            "local_fault": is_faulty,
            "no_dof": everywhere & (self.entries["dof"] <= 0.5 and not borrows),
            "undated": everywhere & is_undated,
            "magnitude_outside": (np.isnan(points.magnitude) & magnitude_matters) | is_far,
            "no_colour": np.isnan(points.colour) & bool(model.fitted.map.correction("colour")),
            "borrowed": everywhere & borrows,
            "rough_errors": everywhere & (self.entries["format"] == 1),
            "beyond_camera": self.regions.is_beyond_camera(xy),
        }

    def _locally(
        self, local: LocalModels, positions: Positions, points: Points, flags: dict[str, Bools]
    ) -> Positions:
        """Return the positions with those beside a target from its solution, and add the flags."""
        chosen = local.choose(points.xy)
        flags["not_surrounded"], flags["not_local"] = np.zeros(len(points), bool), chosen < 0
        groups = [np.flatnonzero(chosen == index) for index in np.unique(chosen[chosen >= 0])]
        parts = []
        for rows in groups:
            model, hull = local.models[chosen[rows[0]]], local.hulls[chosen[rows[0]]]
            parts.append(model.locate(points[rows], self.conditions))
            flags["not_surrounded"][rows] = ~hull.contains(points.xy[rows]) if hull else False
        if not groups:
            return positions
        return positions.with_rows(np.concatenate(groups), Positions.joined(parts))
