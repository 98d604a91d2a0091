"""One plate's images in the tangent plane that all the plates share."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import TEXT, Array, Floats, diagonal, inverse, propagate
from astroplate.errors import UntrustedError
from astroplate.motions.linking import Sightings
from astroplate.notation.times import Moment
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.measurements import Measurements
from astroplate.plate.reduction.positions import Positions
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports.result_table import catalogue_ids, input_hashes
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import Stars

ROLES = ("reference", "control", "galaxy", "target")


@dataclass(frozen=True)
class Epoch:
    """One plate, with its positions and covariances in the common tangent plane, in radians."""

    source: str
    time: Moment
    measures: Measurements
    role: Array  # from the role column, or blank
    standard: Floats  # (n, 2): ξ and η
    measuring: Floats  # (n, 2, 2) covariance
    reduction: Floats  # (n, 2, 2); zero for relative motions, where `system` accounts for it
    is_measuring_known: bool  # If False, `measuring` also includes the scatter of the motions.
    catalog_id: Array
    stars: Stars | None  # of the catalogue, for the rows that have a `catalog_id`
    known_motion: Floats  # (n, 4): east, north and their errors, in radians a year; or NaN
    summary: str
    hashes: dict[str, str]
    model: str = "four"  # of the fit to the master plate
    has_magnitude_terms: bool = False
    input_index: int = 0  # in the order in which the plates were given
    # (n,): the expected further variance of images beyond the catalogue stars' magnitudes
    noise_growth: Floats | None = None

    @property
    def year(self) -> float:
        """The time of the exposure as a Julian year."""
        return self.time.julian_year

    def __len__(self) -> int:
        return len(self.standard)


def sightings_of(epoch: Epoch, plane: TangentPlane) -> Sightings:
    """Return an epoch's images for linking, with no keys. An unknown variance counts as zero."""
    return Sightings(
        year=epoch.year,
        direction=plane.deproject(epoch.standard),
        variance=np.nan_to_num(diagonal(epoch.measuring + epoch.reduction)).mean(axis=1),
        magnitude=epoch.measures.points.magnitude,
        is_non_star=epoch.measures.is_non_star,
        key=np.broadcast_to(-1, len(epoch)),
        is_free=np.broadcast_to(True, len(epoch)),
    )


def through_catalogue(reduction: Reduction, plane: TangentPlane) -> Epoch:
    """Return the epoch of a plate that was reduced to a catalogue."""
    plate, fitted = reduction.exposure, reduction.fitted
    if not fitted.noise.is_known:
        raise UntrustedError(
            f"{plate.measures.source}: there are too few stars to estimate the errors. Add more."
        )
    summary = f"{fitted.map.label}, {fitted.fit.kept.sum()} catalogue stars"
    epoch = make_epoch(plate, reduction.positions, plane, summary, reduction)
    if not (extrapolation := reduction.selection.extrapolation):
        return epoch
    growth = diagonal(extrapolation.noise_covariance(plate.measures.points)).mean(axis=1)
    return replace(epoch, noise_growth=growth * fitted.layout.scale_rad**2)


def roles_of(plate: Exposure) -> Array:
    """Return each row's role in lower case, or a blank if it is not one of `ROLES`."""
    if "role" not in plate.columns:
        return np.full(len(plate.measures), "", TEXT)
    roles = np.strings.lower(plate.columns.text("role"))
    return np.where(np.isin(roles, ROLES), roles, "")


def make_epoch(
    plate: Exposure,
    positions: Positions,
    plane: TangentPlane,
    summary: str,
    reduction: Reduction | None,
) -> Epoch:
    """Project a plate's positions and covariances on the common plane, and return its epoch.

    A catalogue's proper motion overrides one that is given in the plate's own row.
    """
    assert plate.time is not None
    standard = plane.project(positions.direction)
    if np.isnan(standard).any():
        raise UntrustedError(
            f"{plate.measures.source} has no field in common with the others: it shows another "
            "part of the sky. Leave it out."
        )
    to_plane = inverse(east_north(positions.direction) @ plane.tangents(standard))
    names = ("pmra", "pmdec", "pmra_error", "pmdec_error")
    cos_dec = np.hypot(*positions.direction[:, :2].T)
    known = np.column_stack(
        [plate.columns.angles_rad(n, "mas/yr", cos_dec if "ra" in n else 1.0) for n in names]
    )
    catalog_id: Array = np.full(len(standard), "", TEXT)
    if reduction:
        stars, rows = reduction.pairing.stars, reduction.pairing.rows
        catalog_id = catalogue_ids(reduction)
        listed = np.hstack([stars.motion, np.sqrt(stars.motion_covariance[:, [0, 1], [0, 1]])])
        known[rows] = np.where(np.isnan(listed[:, :1]), known[rows], listed)
    return Epoch(
        source=plate.measures.source,
        time=plate.time,
        measures=plate.measures,
        role=roles_of(plate),
        standard=standard,
        measuring=propagate(to_plane, positions.measuring),
        reduction=propagate(to_plane, positions.reduction),
        is_measuring_known=True,
        catalog_id=catalog_id,
        stars=reduction.pairing.stars if reduction else None,
        known_motion=known,
        summary=summary,
        hashes=input_hashes(plate, reduction.pairing if reduction else None),
    )
