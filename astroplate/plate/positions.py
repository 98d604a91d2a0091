"""From measured coordinates to places on the sky, each with its own covariance."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats, RowWise, chunks, has_nan, propagate
from astroplate.plate.choice import Choice
from astroplate.plate.measures import Points
from astroplate.plate.scene import Scene
from astroplate.sky.frames import rotation_from_icrs
from astroplate.sky.sphere import east_north


@dataclass(frozen=True)
class Positions(RowWise):
    """In the output frame. Covariances are east and north, in radians squared."""

    direction: Floats  # (n, 3)
    measuring: Floats  # (n, 2, 2)
    reduction: Floats  # (n, 2, 2)

    @property
    def covariance(self) -> Floats:
        """The whole error (Kiselev 1989, 4.91)."""
        return self.measuring + self.reduction


def locate(
    choice: Choice, points: Points, scene: Scene, shared_error_rad: float = 0.0
) -> Positions:
    """`shared_error_rad` is what the reference stars may be off by all together.

    Covariances are NaN when the measuring error is unknown. They are turned into the output frame
    but not stretched by refraction, which would change them by parts in a thousand.
    """
    fitted = choice.fitted
    n, plane = len(points), fitted.layout.plane
    positions = Positions(np.empty((n, 3)), np.empty((n, 2, 2)), np.empty((n, 2, 2)))
    rotation = rotation_from_icrs(scene.output_frame)
    known = 1.0 if fitted.noise.is_known else np.nan
    for rows in chunks(n, 2 * len(fitted.constants)):
        some = points[rows]
        standard = fitted.standard(some)
        lost = has_nan(standard)[:, None]
        standard = np.where(lost, 0.0, standard)
        direction = scene.published(plane.deproject(standard))
        to_sky = east_north(direction) @ rotation @ plane.tangents(standard) * known
        measuring = propagate(fitted.slope(some.xy), fitted.noise.covariance(some))
        measuring *= fitted.tail_factor
        reduction = fitted.reduction_covariance(some)
        reduction += fitted.map.unknown_covariance(fitted.constants, some)
        reduction += choice.doubt(some, standard)
        positions.direction[rows] = np.where(lost, np.nan, direction)
        positions.measuring[rows] = propagate(to_sky, measuring)
        positions.reduction[rows] = propagate(to_sky, reduction) + shared_error_rad**2 * np.eye(2)
    return positions
