"""The camera as a plate model: Kiselev's geometric method (1989, 4.162-4.183)."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Floats, chunks, inverse, product, times, transposed
from astroplate.plate.camera.attitude import ANGLES, best_attitude, by_angles, turned
from astroplate.plate.camera.optics import (
    ASPECT,
    CENTRE,
    FOCAL_LENGTH,
    OPTIONAL,
    SKEW,
    TERMS,
    Optics,
    pinhole,
)
from astroplate.plate.models.linear_solution import Axes, StarLayout
from astroplate.plate.models.registry import GEOMETRIC, AxesKind
from astroplate.plate.models.terms import Variables
from astroplate.settings.schema import CameraSettings
from astroplate.sky.projection import TangentPlane
from astroplate.solver import Problem, fit_nonlinear

# A narrow field hardly determines the optical centre, so a wide prior keeps it near the plate.
_CENTRE_PRIOR_FIELDS = 1.5
_RADIAL_LADDER = ((), ("d3",), ("d3", "d5"), ("d3", "d5", "d7"))
_NUMBERS_PER_POINT = 96  # in the working arrays of a design matrix


@dataclass(frozen=True)
class Geometric:
    """A plate model that consists of a camera's optics and attitude.

    The first three constants are a rotation vector in radians, which is applied after `attitude`.
    The others multiply the columns of `basis`, and the sum is added to the values of `base`.
    """

    label: str
    plane: TangentPlane
    plate_axes: Axes
    base: Optics
    attitude: Floats
    basis: Floats  # (12, q)
    camera_names: tuple[str, ...]
    camera_sigma: Floats
    rough_sigma: float  # the error of x and y that `start` assumes

    name = GEOMETRIC
    axes: AxesKind = "measured"
    is_linear = False

    @classmethod
    def about(
        cls,
        layout: StarLayout,
        label: str,
        base: Optics,
        basis: Floats,
        names: tuple[str, ...],
        sigma: Floats,
    ) -> "Geometric":
        """Return a model that starts from the optics `base`, pointed to fit the layout's stars.

        `names` and `sigma` are the names and the prior sigmas of the columns of `basis`.
        """
        good = layout.likely_good
        sky, xy = layout.plane.deproject(layout.standard[good]), layout.points.xy[good]
        attitude = best_attitude(sky, base.direction(xy))
        rough_sigma = 1e-4 * float(np.ptp(layout.bounds, axis=0).max())
        return cls(
            label=label,
            plane=layout.plane,
            plate_axes=layout.axes("measured"),
            base=base,
            attitude=attitude,
            basis=basis,
            camera_names=names,
            camera_sigma=sigma,
            rough_sigma=rough_sigma,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the three angles, and then of the constants of the optics."""
        return ANGLES + self.camera_names

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each constant. The three angles are free."""
        return np.concatenate([np.full(len(ANGLES), np.inf), self.camera_sigma])

    def optics(self, constants: Floats) -> Optics:
        """Return the optics that these constants describe."""
        return replace(
            self.base, values=self.base.values + self.basis @ constants[3 : len(self.names)]
        )

    def pointing(self, constants: Floats) -> Floats:
        """Return the rotation matrix from the sky to the camera for these constants."""
        return turned(self.attitude, constants[:3])

    def start(self, variables: Variables, standard: Floats) -> Floats:
        """Return starting values from a fit of x, y as functions of the stars' directions.

        That fit does not invert the distortion, so it converges from a poorer first guess.
        """
        xy, sky = self.plate_axes.xy(variables), self.plane.deproject(standard)
        covariance = np.broadcast_to(self.rough_sigma**2 * np.eye(2), (len(xy), 2, 2))

        def linearise(constants: Floats) -> Problem:
            optics, in_camera = self.optics(constants), times(sky, self.pointing(constants).T)
            residuals = xy - optics.image(in_camera)
            design = self._derivatives(optics, constants[:3], in_camera)[0]
            return Problem(design, residuals, covariance, self.names, self.prior_sigma)

        with np.errstate(all="ignore"):
            return fit_nonlinear(linearise, np.zeros(len(self.names)), precision=1e-4).parameters

    def standard(self, constants: Floats, variables: Variables) -> Floats:
        """Return the tangential coordinates ξ and η, (n, 2), in radians."""
        in_camera = self.optics(constants).direction(self.plate_axes.xy(variables))
        return self.plane.project(times(in_camera, self.pointing(constants)))

    def design(self, constants: Floats, variables: Variables) -> Floats:
        """Return the derivatives of ξ and η by the constants at fixed x, y, (n, 2, p).

        By implicit differentiation they are −(∂xy/∂ξη)⁻¹ · ∂xy/∂constants.
        """
        optics, pointing = self.optics(constants), self.pointing(constants)
        xy = self.plate_axes.xy(variables)
        design = np.empty((len(xy), 2, len(self.names)), order="F")
        for rows in chunks(len(xy), _NUMBERS_PER_POINT):
            in_camera = optics.direction(xy[rows])
            by_constants, by_direction = self._derivatives(optics, constants[:3], in_camera)
            tangents = self.plane.tangents(self.plane.project(times(in_camera, pointing)))
            by_standard = product(by_direction, (pointing @ tangents.T).T)
            design[rows] = np.einsum("nij,njp->nip", -inverse(by_standard), by_constants, order="F")
        return design

    def describe(self, constants: Floats) -> dict[str, Any]:
        """Return the fitted optics and attitude, for the solution file."""
        values = dict(zip(TERMS, self.optics(constants).values.tolist(), strict=True))
        return {"camera": values | {"attitude": self.pointing(constants).tolist()}}

    def _derivatives(
        self, optics: Optics, angles_rad: Floats, in_camera: Floats
    ) -> tuple[Floats, Floats]:
        """Return the derivatives of x, y by the constants, and by the direction in the camera."""
        terms = np.flatnonzero(self.basis.any(axis=1)).tolist()
        by_values, by_direction = optics.derivatives(in_camera, terms)
        by_rotation = product(by_direction, by_angles(in_camera, angles_rad))
        by_optics = np.tensordot(self.basis[terms].T, by_values.T, 1)
        return np.concatenate([by_rotation.T, by_optics]).T, by_direction


def centre_prior(bounds: Floats) -> float:
    """Return the prior sigma of the optical centre, in the measuring unit: 1.5 field widths."""
    return _CENTRE_PRIOR_FIELDS * float(np.ptp(bounds, axis=0).max())


def term_modes(settings: CameraSettings) -> dict[str, str]:
    """Return "on", "off" or "auto" for each optional term of the optics."""
    order = 0 if settings.distortion in ("auto", "off") else int(settings.distortion)
    radial = {
        f"d{n}": "auto" if settings.distortion == "auto" else "on" if n <= order else "off"
        for n in (3, 5, 7)
    }
    return {name: radial.get(name) or getattr(settings, name) for name in OPTIONAL}


def free_camera(
    layout: StarLayout, optional: tuple[str, ...], base: Optics | None = None
) -> Geometric:
    """Return a geometric model that fits the optical centre, focal length and `optional` terms.

    The fit starts from `base`, or else from a pinhole camera that follows the linear solution.
    """
    if base is None:
        # Factorise the linear solution into a rotation and a triangular matrix. The matrix holds
        # the focal length, and the aspect and skew of the measuring machine.
        metric = inverse(transposed(layout.jacobian) @ layout.jacobian)
        height = np.sqrt(metric[1, 1])
        focal_length = np.sqrt(metric[0, 0] - metric[0, 1] ** 2 / metric[1, 1])
        values = pinhole(layout.tangent_xy, focal_length)
        values[ASPECT] = height / focal_length if "aspect" in optional else 1
        values[SKEW] = metric[0, 1] / height / focal_length if "skew" in optional else 0
        base = Optics(layout.plane.projection, layout.mirrored, values)
    free = [*CENTRE, FOCAL_LENGTH, *(index for name in optional for index in OPTIONAL[name])]
    sigma = np.full(len(free), np.inf)
    sigma[:2] = centre_prior(layout.bounds)
    label = f"{GEOMETRIC} ({', '.join(optional)})" if optional else GEOMETRIC
    names = tuple(TERMS[index] for index in free)
    return Geometric.about(layout, label, base, np.eye(len(TERMS))[:, free], names, sigma)


def variants(
    layout: StarLayout, settings: CameraSettings, *, among_others: bool
) -> list[Geometric]:
    """Return the forms of the geometric model that the settings allow, simplest first.

    With `among_others`, the forms will compete with the polynomial models. Then only the forms with
    aspect, skew and radial distortion are proposed.
    """
    machines = (("aspect", "skew"),) if among_others else ((), ("aspect", "skew"))
    forms = [
        machine + radial
        for radial, machine in itertools.product(_RADIAL_LADDER[among_others:], machines)
    ]
    if not among_others:
        forms += [("aspect", "skew", "d3", wave) for wave in ("decentring", "tangential")]
    modes = term_modes(settings)
    allowed = [
        tuple(n for n, mode in modes.items() if mode == "on" or (mode == "auto" and n in form))
        for form in forms
    ]
    return [free_camera(layout, form) for form in dict.fromkeys(allowed)]
