"""Where a camera points: a rotation from the sky's axes to its own."""

import erfa
import numpy as np

from astroplate.arrays import Floats, length

ANGLES = ("roll", "pitch", "yaw")


def best_attitude(sky: Floats, in_camera: Floats) -> Floats:
    """The rotation that best carries the first directions onto the second (Kabsch 1976)."""
    left, _, right = np.linalg.svd(in_camera.T @ sky)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def turned(attitude: Floats, angles_rad: Floats) -> Floats:
    """`attitude`, then a turn about the rotation vector `angles_rad`. Both may be stacks."""
    return np.asarray(erfa.rv2m(-angles_rad) @ attitude)


def by_angles(in_camera: Floats, angles_rad: Floats) -> Floats:
    """The derivative of directions in the camera by the rotation vector, (n, 3, 3)."""
    size = np.maximum(length(angles_rad), 1e-4)[..., None, None]
    cross = _cross_matrix(angles_rad)
    bend = (1 - np.cos(size)) / size**2 * cross + (size - np.sin(size)) / size**3 * cross @ cross
    return np.asarray(-_cross_matrix(in_camera) @ (np.eye(3) + bend))


def _cross_matrix(vectors: Floats) -> Floats:
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return np.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1).reshape(*x.shape, 3, 3)
