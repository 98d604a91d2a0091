"""Find the centre of a star's isophotes, which ignores a lopsided halo below them."""

import numpy as np

from astroplate.arrays import Floats
from astroplate.images.centroids.profiles import Estimate, Profile
from astroplate.images.centroids.stamps import Stamps

_LEAST_SPAN = 8  # in sigmas of a bin's noise; isophotes that are closer together follow the noise
_LOWEST = 0.15  # of the height


def isophote_centre(stamps: Stamps, profile: Profile, low: float, high: float) -> Estimate:
    """Return the mean centre of the isophotes between two fractions of each profile's height.

    It is Σ w p / Σ w over the bins p, where w rises linearly from 0 at the `low` level to 1 at the
    `high` level. The levels of a faint star are wider apart. Masked bins take the values of the
    fitted profile. The same sum over the profile shows the error that comes of having few
    bins, and that error is removed. A stamp with nothing above the low level keeps the profile's
    centre.
    """
    height = np.maximum(profile.height, 1e-3)[:, None].astype(np.float32)
    noise = np.maximum(stamps.weight.max(axis=1, keepdims=True), 1e-6) ** -0.5 / height
    span = np.maximum(high - low, _LEAST_SPAN * noise)
    bottom = np.maximum(high - span, _LOWEST)
    level = (profile.fitted - profile.sky[:, None].astype(np.float32)) / height
    is_inside = level > bottom / 3
    expected = (level - bottom) / span
    seen = expected + profile.residuals * is_inside / (height * span)
    offsets = stamps.grid - profile.xy[..., None].astype(np.float32)

    centre, area = _centre_of_ramp(offsets, seen)
    profile_centre, profile_area = _centre_of_ramp(offsets, expected)
    on_ramp = ((seen > 0) & (seen < 1) & is_inside) * stamps.share
    gains = offsets * (on_ramp / (height * span * area))[:, None]
    # Where the bins on the ramp do not follow a shift of the star fully, the profile's centre does.
    on_ramp = (expected > 0) & (expected < 1)
    followed = offsets * (on_ramp / (height * span * profile_area))[:, None]
    followed = np.vecdot(followed[:, :, None], profile.slopes[:, None])
    gains += (np.eye(2, dtype=np.float32) - followed) @ profile.gains
    xy = profile.xy + (centre - profile_centre) * profile.is_found[:, None]
    return Estimate(xy, gains, profile.residuals, profile.is_found)


def _centre_of_ramp(offsets: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Return Σ w p / Σ w, (n, 2), and Σ w, (n, 1), where w is the level clipped to 0 and 1."""
    ramp = np.clip(level, 0, 1)
    area = np.maximum(np.einsum("nm->n", ramp), 0.3)[:, None]
    return np.vecdot(offsets, ramp[:, None]) / area, area
