"""The tangent plane: ξ towards east and η towards north, in radians at the tangent point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astroplate.arrays import Floats, length, times
from astroplate.sky.sphere import east_north

_ON_AXIS = 1e-12

Law = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Projection:
    """An azimuthal projection: the radius in the plane as a function of the angle from the axis."""

    name: str
    radius: Law
    angle: Law  # the inverse
    stretch: Law  # d radius / d angle, given the angle
    horizon_rad: float  # stars beyond this angle have no usable image

    def __reduce__(self) -> str:
        # A projection is pickled as its name in this module, because a lambda cannot be pickled.
        return self.name.upper()


GNOMONIC = Projection("gnomonic", np.tan, np.arctan, lambda t: np.cos(t) ** -2, np.radians(89))
EQUIDISTANT = Projection("equidistant", np.positive, np.positive, np.ones_like, np.pi)
EQUISOLID = Projection(
    "equisolid",
    lambda t: 2 * np.sin(t / 2),
    lambda r: 2 * np.arcsin(np.minimum(r / 2, 1)),
    lambda t: np.cos(t / 2),
    np.radians(170),
)
STEREOGRAPHIC = Projection(
    "stereographic",
    lambda t: 2 * np.tan(t / 2),
    lambda r: 2 * np.arctan(r / 2),
    lambda t: np.cos(t / 2) ** -2,
    np.radians(170),
)
ORTHOGRAPHIC = Projection(
    "orthographic", np.sin, lambda r: np.arcsin(np.minimum(r, 1)), np.cos, np.radians(89)
)
PROJECTIONS = {p.name: p for p in (GNOMONIC, EQUIDISTANT, EQUISOLID)}


def first_projection(setting: str) -> Projection:
    """Return the projection that a setting names. Under "auto", the work starts from gnomonic."""
    return GNOMONIC if setting == "auto" else PROJECTIONS[setting]


@dataclass(frozen=True)
class TangentPlane:
    """Tangential coordinates about `centre`, in vector form (Kiselev 1989, chapter 3)."""

    centre: Floats
    projection: Projection = GNOMONIC

    @cached_property
    def axes(self) -> Floats:
        """The unit vectors towards east and north at the tangent point, as the rows of (2, 3)."""
        return east_north(self.centre)

    def project(self, direction: Floats) -> Floats:
        """Convert (..., 3) directions to (..., 2) ξ, η, or NaN beyond the projection's horizon."""
        across = times(direction, self.axes.T)
        sine = np.maximum(length(across), _ON_AXIS)
        angle = np.arctan2(sine, direction @ self.centre)
        visible = angle <= self.projection.horizon_rad
        radius = np.where(visible, self.projection.radius(angle), np.nan)
        return across * (radius / sine)[..., None]

    def deproject(self, standard: Floats) -> Floats:
        """Convert (..., 2) tangential coordinates ξ, η, in radians, to (..., 3) unit vectors."""
        radius = np.maximum(length(standard), _ON_AXIS)[..., None]
        angle = self.projection.angle(radius)
        direction = times(np.sin(angle) / radius * standard, self.axes)
        direction += np.multiply(np.cos(angle), self.centre, order="F")
        return direction

    def tangents(self, standard: Floats) -> Floats:
        """Return the Jacobian of the direction with respect to ξ and η, (n, 3, 2)."""
        radius = np.maximum(length(standard), _ON_AXIS)
        angle = self.projection.angle(radius)
        outward = np.ascontiguousarray(standard.T) / radius
        sine, stretch = np.sin(angle), self.projection.stretch(angle)
        along, across = np.cos(angle) / stretch, sine / radius
        bent = (along - across) * (self.axes.T @ outward) - sine / stretch * self.centre[:, None]
        tangents: Floats = self.axes[:, :, None] * across + outward[:, None] * bent
        return tangents.T
