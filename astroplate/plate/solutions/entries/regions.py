"""The entries that say what holds in each part of a plate: `regions` and `local`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, as_xy, length
from astroplate.plate.fitting.local_distortions import nearest_points
from astroplate.plate.models.convex_hull import Hull
from astroplate.plate.reduction.local.solutions import LocalSolutions
from astroplate.plate.reduction.positions import PositionModel
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.entries.maps import describe_fit
from astroplate.plate.solutions.entries.position_errors import describe_errors, read_position_model
from astroplate.sky.projection import TangentPlane


@dataclass(frozen=True)
class Regions:
    """Where the reference stars are, and where they or the camera do not support the model."""

    hull: Hull | None  # of the reference stars; None if no point is to be called outside
    faults: Floats  # (n, 3): each row's x, y and added error in radians; empty if none has any
    camera_circle: Floats  # the x, y and radius beyond which a camera is in doubt; or empty

    def is_outside(self, xy: Floats) -> Bools:
        """Mark the points that the reference stars do not surround."""
        return ~self.hull.contains(xy) if self.hull else np.zeros(len(xy), dtype=bool)

    def fault_error_rad(self, xy: Floats) -> Floats:
        """Return the error that a local fault adds on each axis: that of the list's nearest row."""
        if not len(self.faults):
            return np.zeros(len(xy))
        return self.faults[:, 2].take(nearest_points(self.faults[:, :2], xy, 1)[:, 0])

    def is_beyond_camera(self, xy: Floats) -> Bools:
        """Mark the points that are farther out than the camera was calibrated."""
        if not len(self.camera_circle):
            return np.zeros(len(xy), dtype=bool)
        return length(xy - self.camera_circle[:2]) > float(self.camera_circle[2])


@dataclass(frozen=True)
class LocalModels:
    """The local solutions of a plate's targets, each of which also serves the points beside it."""

    targets: Floats  # (n, 3): x, y, and the distance up to which the target's solution is used
    index: Ints  # of each target's model, or −1 if it has none
    models: list[PositionModel]
    hulls: list[Hull | None]  # of each model's stars

    def choose(self, xy: Floats) -> Ints:
        """Return the index of each point's model, or −1 if it is near no target that has one."""
        nearest = nearest_points(self.targets[:, :2], xy, 1)[:, 0]
        is_near = length(xy - self.targets[nearest, :2]) <= self.targets[nearest, 2]
        return np.where(is_near, self.index[nearest], -1)


def describe_regions(reduction: Reduction) -> dict[str, Any]:
    """Return the entry `regions`, and `local` if the targets have solutions of their own."""
    xy, fault_error_rad = reduction.exposure.measures.points.xy, reduction.quality.fault_error_rad
    circle = reduction.camera.trusted_circle() if reduction.camera else None
    regions = {
        # The errors of a borrowing chip hold everywhere, and do not come from its residuals.
        "hull": None if reduction.borrowing else _corners(reduction.fitted.hull),
        "faults": np.column_stack([xy, fault_error_rad]).tolist() if fault_error_rad.any() else [],
        "camera_circle": [] if circle is None else circle.tolist(),
    }
    if not (reduction.local and reduction.local.selections):
        return {"regions": regions}
    stars = reduction.fitted.layout.points.xy
    return {"regions": regions, "local": _describe_local(reduction.local, stars)}


def _corners(hull: Hull) -> Any:
    return as_xy(hull.centre + hull.corners).tolist()


def _describe_local(local: LocalSolutions, stars: Floats) -> dict[str, Any]:
    """Return each distinct local solution, and the targets that have them.

    A solution reaches halfway to the nearest star, so the stars keep the whole plate's solution.
    """
    distinct = {id(selection): selection for selection in local.selections.values()}
    places = {key: index for index, key in enumerate(distinct)}
    xy = local.points.xy[[*local.selections, *local.failed]]
    reach = length(xy - stars[nearest_points(stars, xy, 1)[:, 0]]) / 2
    models = []
    for selection in distinct.values():
        model = PositionModel.of(selection)
        entries = describe_fit(model.fitted, has_errors=model.noise.is_known)
        hull = _corners(selection.fitted.hull)
        models.append(entries | {"errors": describe_errors(model), "hull": hull})
    return {
        "targets": np.column_stack([xy, reach]).tolist(),
        "index": [places[id(own)] for own in local.selections.values()] + [-1] * len(local.failed),
        "solutions": models,
    }


def read_regions(entries: Entries) -> Regions:
    """Return the regions that `describe_regions` wrote."""
    faults, circle = as_floats(entries["faults"], -1, 3), as_floats(entries["camera_circle"])
    return Regions(_read_hull(entries["hull"]), faults, circle)


def read_local(entries: Entries, plane: TangentPlane) -> LocalModels:
    """Return the local solutions that `describe_regions` wrote."""
    return LocalModels(
        as_floats(entries["targets"], -1, 3),
        np.array(entries["index"], dtype=int),
        [read_position_model(own, plane) for own in entries["solutions"]],
        [_read_hull(own["hull"]) for own in entries["solutions"]],
    )


def _read_hull(corners: Any) -> Hull | None:
    if corners is None:
        return None
    return Hull.of(as_floats(corners, -1, 2) if corners else np.zeros((1, 2)))
