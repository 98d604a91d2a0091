"""The attitude of a camera: the rotation matrix from the axes of the sky to the camera's axes."""

import erfa
import numpy as np

from astroplate.arrays import Floats, length

ANGLES = ("roll", "pitch", "yaw")


def best_attitude(sky: Floats, in_camera: Floats) -> Floats:
    """Return the rotation that best maps the unit vectors `sky` onto `in_camera` (Kabsch 1976).

    The rotation is unique only if at least two of the directions differ.
    """
    left, _, right = np.linalg.svd(in_camera.T @ sky)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def turned(attitude: Floats, angles_rad: Floats) -> Floats:
    """Return `attitude` followed by a rotation about the vector `angles_rad`.

    The rotation is right-handed, through the length of the vector. Both arguments may be stacks.
    """
    return np.asarray(erfa.rv2m(-angles_rad) @ attitude)


def by_angles(in_camera: Floats, angles_rad: Floats) -> Floats:
    """Return the derivatives of the rotated directions by the rotation vector, (n, 3, 3).

    `in_camera` holds the directions after `turned`. The result is −[in_camera]× J, where J is the
    left Jacobian of the rotation group. In the coefficients of J, the angle is raised to at least
    10⁻⁴ rad to avoid 0/0.
    """
    angle_rad = np.maximum(length(angles_rad), 1e-4)[..., None, None]
    cross = _cross_matrix(angles_rad)
    higher_order = (1 - np.cos(angle_rad)) / angle_rad**2 * cross + (
        angle_rad - np.sin(angle_rad)
    ) / angle_rad**3 * cross @ cross
    jacobian = np.eye(3) + higher_order
    return np.asarray(np.einsum("...ij,...jk->...ik", _cross_matrix(-in_camera), jacobian))


def _cross_matrix(vectors: Floats) -> Floats:
    """Return the matrices [v]× for which [v]× @ w is the cross product of v and w."""
    x, y, z = vectors.T
    zero = np.zeros_like(x)
    return np.array([[zero, z, -y], [-z, zero, x], [y, -x, zero]]).T  # in Fortran order
