"""Series of radial velocities: the rows that share a zero point or a jitter, and rough errors."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.doubles.input.observations import Kind, Observations

VELOCITY_KINDS = (Kind.RV_PRIMARY, Kind.RV_SECONDARY, Kind.RV)
MIN_IN_SERIES = 6  # Fewer velocities show neither a jitter of their own, nor outliers, nor a curve.

_FLOOR = 0.05  # as a fraction of the spread of the velocities
_LEAST_FLOOR_KM_S = 1e-3
_WILD_MEDIANS = 8


def is_in_series(observed: Observations) -> Bools:
    """Return whether each row is a velocity of a kind that has enough rows to reveal an outlier."""
    counts = np.bincount(observed.kind)[observed.kind]
    return np.asarray(observed.is_velocity & (counts >= MIN_IN_SERIES))


def jitter_groups(observed: Observations) -> list[Bools]:
    """Return a mask for each set of velocities that share a jitter.

    Each star has a jitter for each instrument with enough rows. Its other rows share one. If they
    are too few even together, they join the star's largest series.
    """
    groups = []
    for kind in VELOCITY_KINDS:
        rows = observed.kind == kind
        names, counts = np.unique(observed.instrument[rows], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        own = [
            rows & (observed.instrument == names[k]) for k in order if counts[k] >= MIN_IN_SERIES
        ]
        rest = rows & ~np.any(own, axis=0)
        if own and rest.sum() < MIN_IN_SERIES:
            own[0] |= rest
        elif rest.any():
            own.append(rest)
        groups += own
    return groups


def instrument_design(observed: Observations) -> Floats:
    """Return a column for each instrument in use, with 1 in the rows that have its zero point."""
    is_star = observed.is_star_velocity
    used = np.unique(observed.instrument[is_star])
    return np.asarray(is_star[:, None] & (observed.instrument[:, None] == used), dtype=float)


def by_instrument(observed: Observations, zero_km_s: Floats) -> Floats:
    """Spread zero points, a column for each instrument in use, over all the pair's instruments."""
    used = np.unique(observed.instrument[observed.is_star_velocity])
    spread = np.full((len(zero_km_s), used.max(initial=0) + 1), np.nan)
    spread[:, used] = zero_km_s
    return spread


def without_lone_velocities(observed: Observations) -> Observations:
    """Drop a star's velocities if each is the only one from its instrument.

    The zero points would absorb them, so they could not give the star's amplitude.
    """
    design = instrument_design(observed)
    is_shared = design @ design.sum(axis=0) > 1
    return observed[~observed.is_star_velocity | np.isin(observed.kind, observed.kind[is_shared])]


def centred_km_s(velocities: Observations) -> Floats:
    """Return each star's velocities minus their median for each instrument."""
    values = velocities.value.copy()
    for kind in VELOCITY_KINDS[:2]:
        for instrument in np.unique(velocities.instrument[velocities.kind == kind]):
            rows = (velocities.kind == kind) & (velocities.instrument == instrument)
            values[rows] -= np.median(values[rows])
    return values


def velocity_floor(velocities: Observations) -> float:
    """Return an error in km/s that allows for the misfit of a rough orbit to these velocities."""
    spread = np.percentile(np.abs(centred_km_s(velocities)), 75)
    return float(max(2 * _FLOOR * spread, _LEAST_FLOOR_KM_S))


def with_velocity_floor(observed: Observations) -> Observations:
    """Return a copy with a rough error added in quadrature to each radial velocity's error."""
    sigma = observed.sigma.copy()
    for kind in VELOCITY_KINDS:
        if (rows := observed.kind == kind).any():
            sigma[rows] = np.hypot(np.nan_to_num(sigma[rows]), velocity_floor(observed[rows]))
    return replace(observed, sigma=sigma)


def wild_velocities(rough: Observations, residuals: Floats) -> Bools:
    """Return whether each row is a velocity that is so far off that it would drag a first fit."""
    rows, sigmas = is_in_series(rough), np.abs(residuals / rough.sigma)
    usual = max(float(np.median(sigmas[rows])), 0.7) if rows.any() else np.inf
    return np.asarray(rows & (sigmas > _WILD_MEDIANS * usual))


def n_informative(observed: Observations) -> int:
    """Return the number of radial velocities, minus the number of their zero points."""
    return int(observed.is_velocity.sum() - instrument_design(observed).shape[1])


def has_velocity_curve(observed: Observations) -> bool:
    """Return whether there are enough radial velocities to seek a period in them."""
    n_dates = len(np.unique(observed.year[observed.is_velocity]))
    return min(n_informative(observed), n_dates) >= MIN_IN_SERIES


def gives_parallax(observed: Observations) -> bool:
    """Return whether the velocities give K₁ + K₂, from which the orbital parallax follows."""
    primary, secondary, relative = (np.any(observed.kind == kind) for kind in VELOCITY_KINDS)
    return bool(relative or (primary and secondary))
