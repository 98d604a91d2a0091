"""Conversion of the rows of one pair's tables to `Observations`, all for one equinox."""

from collections import Counter
from dataclasses import replace

import numpy as np

from astroplate.arrays import Floats
from astroplate.doubles.input.measure_rows import MeasureRows, turned
from astroplate.doubles.input.observations import EQUINOX, Kind, Observations
from astroplate.errors import listed
from astroplate.messages import Notes
from astroplate.sky import frames

# These errors, in arcsec/yr and km/s, are used for rates that state none.
ASSUMED_ERRORS = {Kind.EAST_RATE: 1e-4, Kind.NORTH_RATE: 1e-4, Kind.RV: 0.3}
_GAIA_ERROR_ARCSEC = 1e-3
_NOTICEABLE_YEARS = 20


def observations_from(
    rows: MeasureRows, direction: Floats | None, notes: Notes
) -> tuple[Observations, tuple[str, ...]]:
    """Return the observations in one pair's rows, and the instruments of the stars' velocities.

    Positions are referred to `EQUINOX` if `direction`, the pair's ICRS unit vector, is known. At
    least one row must have a whole position.
    """
    parts = _positions(rows, _to_one_equinox(rows, direction, notes), notes)
    values = np.column_stack([rows.rates, rows.velocities[:, 0]])
    errors = np.column_stack([rows.rate_errors, rows.velocity_errors[:, 0]])
    for (kind, assumed), value, sigma in zip(
        ASSUMED_ERRORS.items(), values.T, errors.T, strict=True
    ):
        if np.any(~np.isnan(value) & ~(sigma > 0)):
            notes.warn(
                f"rv has no error, so {assumed} km/s is assumed. Add rv_error."
                if kind == Kind.RV
                else "the motion has no errors, so 0.1 mas/yr is assumed. Add dpmra_error and "
                "dpmdec_error."
            )
        parts.append(_of_kind(rows, kind, value, np.where(sigma > 0, sigma, assumed)))
    velocities, instruments = _star_velocities(rows, notes)
    observed = Observations.joined(parts + velocities)
    return observed[~np.isnan(observed.value)], instruments


def _of_kind(rows: MeasureRows, kind: Kind, value: Floats, sigma: Floats) -> Observations:
    """Return an observation for every row, including those whose value is blank."""
    return Observations.plain(kind, rows.year, value, sigma, np.arange(len(rows)))


def _positions(rows: MeasureRows, turn_rad: Floats, notes: Notes) -> list[Observations]:
    """Return ρ, θ, north and east, with `turn_rad` added to every position angle.

    If a row states only one of its two errors, the same error in arcsec is used for the other.
    """
    (rho, theta), is_offset = rows.polar.T, ~np.isnan(rows.offset)
    separation = np.where(is_offset, np.abs(rows.offset), rho)
    order = np.flatnonzero(separation > 0)[np.argsort(rows.year[separation > 0])]
    nearby = np.interp(rows.year, rows.year[order], separation[order])
    lever = np.where(is_offset, 1, np.where(rho > 0, rho, nearby))
    errors = rows.errors * np.column_stack([np.ones(len(rows)), lever])
    errors = np.where(np.isnan(errors), errors[:, ::-1], errors)
    if np.any(is_bare := ~np.isnan(rows.rates[:, 0]) & np.isnan(errors[:, 0])):
        notes.warn(
            "the position has no errors, so 1 mas is assumed. Add rho_error and theta_error."
        )
        errors[is_bare] = _GAIA_ERROR_ARCSEC
    correlation, turns = rows.correlation.copy(), is_offset & (turn_rad != 0)
    errors[turns], correlation[turns] = turned(errors[turns], correlation[turns], turn_rad[turns])
    covariance = np.nan_to_num(correlation * errors.prod(1))
    offset = rows.offset * np.exp(1j * turn_rad)
    parts = [
        _of_kind(rows, Kind.RHO, rho, errors[:, 0]),
        replace(_of_kind(rows, Kind.THETA, theta + turn_rad, errors[:, 1]), lever=lever),
        _of_kind(rows, Kind.NORTH, np.where(is_offset, offset.real, np.nan), errors[:, 0]),
        _of_kind(rows, Kind.EAST, np.where(is_offset, offset.imag, np.nan), errors[:, 1]),
    ]
    return [replace(part, covariance=covariance) for part in parts]


def _star_velocities(rows: MeasureRows, notes: Notes) -> tuple[list[Observations], tuple[str, ...]]:
    """Return the velocities of the two stars, and their instruments, the most used one first."""
    own, errors = rows.velocities[:, 1:], rows.velocity_errors[:, 1:]
    counts = Counter(np.repeat(rows.instrument, (~np.isnan(own)).sum(1)).tolist())
    names = [name for name, _ in counts.most_common()]
    if len(names) > 1 and (single := [name for name in names if counts[name] == 1]):
        notes.warn(
            f"an instrument with one velocity ({listed(single, 6)}) fixes only its own zero point. "
            "If it shares that of another, give both the same name."
        )
    numbers = {name: number for number, name in enumerate(names)}
    instrument = np.array([numbers.get(name, -1) for name in rows.instrument.tolist()])
    parts = [
        replace(_of_kind(rows, kind, own[:, k], errors[:, k]), instrument=instrument)
        for k, kind in enumerate((Kind.RV_PRIMARY, Kind.RV_SECONDARY))
    ]
    return parts, tuple(names)


def _to_one_equinox(rows: MeasureRows, direction: Floats | None, notes: Notes) -> Floats:
    """Return the angle, in radians, that refers each θ to `EQUINOX` when it is added (3.66).

    The angle is zero if the pair's position is unknown.
    """
    is_position = ~np.isnan(rows.offset) | ~np.isnan(rows.polar).all(1)
    of_date = np.isnan(rows.equinox) & is_position
    equinox = np.nan_to_num(np.where(of_date, rows.year, rows.equinox), nan=EQUINOX)
    if direction is not None:
        whose = "is taken as of date, and " if of_date.any() else ""
        notes.inform(f"θ {whose or 'is '}brought to the equinox {EQUINOX:g}.")
        return frames.north_angle_rad(direction, equinox)
    if np.ptp(equinox[is_position]) > _NOTICEABLE_YEARS:
        notes.inform(
            "The position is unknown, so θ is not corrected for precession, which is up to 0.56° "
            "a century times sec δ. Give --position."
        )
    return np.zeros(len(rows))
