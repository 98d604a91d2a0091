"""The distortion that the plates of one instrument share, which is fixed in their x and y."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, inverse, length
from astroplate.errors import listed
from astroplate.messages import Notes
from astroplate.overlap.adjustment.ladders import MODEL, Ladder
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.plate.camera.geometric import Geometric
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import StarLayout, fit_affine
from astroplate.plate.models.plate_map import PlateMap
from astroplate.sky.projection import Projection, TangentPlane

# Plates of one instrument agree this well in scale, and in the x and y of their middles.
_SCALE_TOLERANCE, _MIDDLE_TOLERANCE_FIELDS = 0.03, 0.2
_GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 10)] * 2), axis=-1).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Instrument:
    """The distortion of several plates, written in the constants of one of them."""

    name: str
    ladder: Ladder  # of that plate
    layout: StarLayout

    def names(self, level: int) -> list[str]:
        """Return the names of the shared constants, up to a level of the model."""
        names = self.ladder.maps[level].model.names
        rungs = self.ladder.rungs(names)[MODEL]
        return [name for name, rung in zip(names, rungs, strict=True) if 0 < rung <= level]

    def adapted(self, ladder: Ladder, layout: StarLayout) -> Ladder:
        """Return a plate's ladder, with any geometric model started from the same optics."""
        maps = list(ladder.maps)
        for level, (own, common) in enumerate(zip(maps, self.ladder.maps, strict=True)):
            if isinstance(lens := common.model, Geometric):
                terms = lens.basis, lens.camera_names, lens.camera_sigma
                lens = Geometric.about(layout, lens.label, lens.base, *terms)
                maps[level] = replace(own, model=lens)
        return replace(ladder, maps=maps)

    def sharing(self, level: int, plate_map: PlateMap, constants: Floats) -> Floats:
        """Return the change of a plate's constants for each shared constant, (p, s).

        A polynomial's shifts are taken back to x and y, turned as this plate is turned, and written
        in this plate's terms. That is exact for complete polynomials, and else the nearest match.
        """
        common, names = self.ladder.maps[level], self.names(level)
        if isinstance(common.model, Geometric):
            return np.eye(len(constants))[:, [plate_map.names.index(name) for name in names]]
        grid = field_grid(self.layout)
        columns = [common.names.index(name) for name in names]
        shifts = common.design(np.zeros(len(common.names)), grid)[:, :, columns]
        turn = plate_map.jacobian(constants, common.axes.origin[None]) @ inverse(
            self.layout.jacobian
        )
        n_own = len(plate_map.model.names)
        own = plate_map.design(constants, grid)[:, :, :n_own]
        sharing = np.zeros((len(constants), len(names)))
        sharing[:n_own] = np.linalg.pinv(np.concatenate(own)) @ np.concatenate(turn @ shifts)
        return sharing


def field_grid(layout: StarLayout) -> Points:
    """Return points that cover a plate's measured field evenly."""
    return Points.at(layout.bounds[0] + _GRID * np.ptp(layout.bounds, axis=0))


def camera_groups(placed: Sequence[PlacedPlate], notes: Notes) -> dict[str, list[int]]:
    """Return the plates of each camera, or of each chip of a mosaic camera, that has two or more.

    A plate whose x and y cannot be those of the camera's other plates is left out, with a warning.
    """
    named = defaultdict(list)
    for index, plate in enumerate(placed):
        if name := plate.exposure.settings.plate.camera_name:
            chip = plate.exposure.frame
            named[f"{name}, chip {chip}" if chip else name].append(index)
    groups = {}
    for name, members in named.items():
        usual = sorted((placed[k] for k in members), key=lambda plate: plate.layout.scale_rad)
        alike = [k for k in members if _are_alike(placed[k], usual[len(usual) // 2])]
        if others := [placed[k].source for k in members if k not in alike]:
            notes.warn(
                f"the distortion of camera {name} is not applied to {listed(others)}, which "
                "differ from its other plates in scale, handedness, model, or the origin of x "
                "and y. Check the column camera."
            )
        if len(alike) > 1:
            groups[name] = alike
    if alone := [name for name, members in named.items() if len(members) == 1]:
        notes.inform(f"These cameras have only one plate, which shares nothing: {listed(alone)}.")
    return groups


def _are_alike(plate: PlacedPlate, usual: PlacedPlate) -> bool:
    own, other = plate.layout, usual.layout
    first, second = plate.exposure.settings, usual.exposure.settings
    return bool(
        abs(own.scale_rad / other.scale_rad - 1) < _SCALE_TOLERANCE
        and length(own.middle - other.middle)
        < _MIDDLE_TOLERANCE_FIELDS * np.ptp(other.bounds, axis=0).max()
        and own.mirrored == other.mirrored
        and all(getattr(first, n) == getattr(second, n) for n in ("model", "camera", "projection"))
    )


def with_tangent_point(
    plate: PlacedPlate, tangent_xy: Floats, projection: Projection
) -> PlacedPlate:
    """Return the plate projected on the plane that touches the sky at this x and y.

    Another tangent point or projection would look like another distortion.
    """
    if plate.camera or plate.exposure.settings.plate.tangent_point:
        return plate
    layout, xy = plate.layout, plate.exposure.measures.points.xy
    centre = layout.plane.deproject(fit_affine(xy, plate.standard, None)(tangent_xy[None]))[0]
    plane = TangentPlane(centre, projection)
    standard = plane.project(layout.plane.deproject(plate.standard))
    layout = replace(
        layout,
        plane=plane,
        standard=plane.project(layout.plane.deproject(layout.standard)),
        jacobian=fit_affine(xy, standard, None).jacobian,
        tangent_xy=tangent_xy,
    )
    return replace(plate, layout=layout, standard=standard)
