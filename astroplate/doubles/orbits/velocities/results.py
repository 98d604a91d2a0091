"""The amplitudes, systemic velocity and masses that the stars' own velocities give, and notes."""

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.doubles.input.observations import Kind, Observations
from astroplate.doubles.input.pairs import Pair
from astroplate.doubles.kepler import KM_S_PER_AU_YEAR, Orbits, SpectroscopicOrbits
from astroplate.doubles.orbits.robust_fit import WeightedFit
from astroplate.doubles.orbits.solution import ONE_SIGMA, half_width
from astroplate.doubles.orbits.velocities.series import VELOCITY_KINDS, jitter_groups
from astroplate.errors import count, listed
from astroplate.tables.result_table import Column

_WHOSE = dict(zip(VELOCITY_KINDS, ("the primary", "the secondary", "the difference"), strict=True))
_QUANTITIES = {
    "k1": ("km / s", "Semi-amplitude of the primary's radial velocity"),
    "k2": ("km / s", "Semi-amplitude of the secondary's radial velocity"),
    "gamma": ("km / s", "Systemic radial velocity"),
    "mass_ratio": ("", "Mass of the secondary divided by that of the primary"),
    "mass_primary": ("solMass", "Mass of the primary"),
    "mass_secondary": ("solMass", "Mass of the secondary"),
}
_VAGUEST_FRACTION = 0.3  # A mass fraction with a larger error is no better than a guess.
_NOTABLE_JITTER = 0.3  # as a fraction of the stated errors
_SUSPECT_JITTER = 0.3  # as a fraction of the scatter of the velocities


def amplitudes_km_s(orbits: SpectroscopicOrbits) -> Floats:
    """Return K₁ and K₂ as (n, 2). One that is not measured follows from the parallax, if known."""
    total = orbits.amplitude_arcsec_yr * KM_S_PER_AU_YEAR / orbits.parallax
    measured = orbits.k_km_s
    return np.where(np.isnan(measured), total[:, None] - measured[:, ::-1], measured)


def mass_fraction(orbits: SpectroscopicOrbits) -> Floats:
    """Return the secondary's fraction of the total mass, K₁ / (K₁ + K₂)."""
    amplitudes = amplitudes_km_s(orbits)
    return np.asarray(amplitudes[:, 0] / amplitudes.sum(axis=1))


def _reference(draws: SpectroscopicOrbits, observed: Observations | None) -> int:
    """Return the instrument with the most velocities, or the first in use if they are not given."""
    if observed is None:
        return int(np.argmax(np.isfinite(draws.zero_km_s[0])))
    return int(np.argmax(np.bincount(observed.instrument[observed.is_star_velocity].clip(0))))


def _quantities(orbits: SpectroscopicOrbits, reference: int) -> Floats:
    """Return a row of `_QUANTITIES` for each orbit."""
    fraction, mass = mass_fraction(orbits), orbits.mass_msun
    with np.errstate(divide="ignore"):
        masses = fraction / (1 - fraction), (1 - fraction) * mass, fraction * mass
    return np.column_stack([amplitudes_km_s(orbits), orbits.zero_km_s[:, reference], *masses])


def velocity_columns(
    orbits: Orbits, draws: list[Orbits], observed: Observations | None = None
) -> dict[str, Column]:
    """Return the columns of `_QUANTITIES`, their errors and percentiles, from each orbit's draws.

    There are none for orbits without the stars' own velocities. The masses are blank if the mass
    fraction is unknown, or clearly outside the range from 0 to 1.
    """
    if not isinstance(orbits, SpectroscopicOrbits):
        return {}
    reference = _reference(orbits, observed)
    values, errors = _quantities(orbits, reference), np.empty((len(orbits), len(_QUANTITIES)))
    percentiles = np.empty((3, *errors.shape))
    for k, own in enumerate(draws):
        assert isinstance(own, SpectroscopicOrbits)
        drawn = _quantities(own, reference)
        errors[k] = half_width(drawn)
        percentiles[:, k] = np.percentile(drawn, (ONE_SIGMA[0], 50, ONE_SIGMA[1]), axis=0)
        fraction, error = mass_fraction(orbits)[k], half_width(mass_fraction(own))
        if not (error < _VAGUEST_FRACTION and abs(fraction - 0.5) < 0.5 + 3 * error):
            is_blank = np.append(np.isnan(orbits.k_km_s[k]), [False, True, True, True])
            values[k, is_blank] = errors[k, is_blank] = percentiles[:, k, is_blank] = np.nan
    columns = {}
    for k, (name, (unit, meaning)) in enumerate(_QUANTITIES.items()):
        columns[name] = Column(values[:, k], unit, meaning, digits=7)
        columns[f"{name}_error"] = Column(errors[:, k], unit, digits=4)
    for k, (name, (unit, _)) in enumerate(_QUANTITIES.items()):
        for percent, own_values in zip((16, 50, 84), percentiles[..., k], strict=True):
            columns[f"{name}_p{percent}"] = Column(own_values, unit, digits=7)
    return columns


def report_amplitudes(
    columns: dict[str, Column], draws: Orbits, observed: Observations, pair: Pair
) -> None:
    """Add notes on the instruments' offsets, and on what `velocity_columns` leaves blank."""
    if not isinstance(draws, SpectroscopicOrbits):
        return
    if np.isnan(draws.parallax[0]):
        pair.notes.inform("The masses need --parallax, --mass, or velocities of both stars.")
    elif np.isnan(columns["mass_ratio"].values[0]):
        pair.notes.inform("The velocities do not give the mass ratio, so it is left blank.")
    reference = _reference(draws, observed)
    offsets = draws.zero_km_s - draws.zero_km_s[:, [reference]]
    others = [
        f"{_instrument(pair, k)} {with_error(float(np.median(own)), float(half_width(own)))}"
        for k, own in enumerate(offsets.T)
        if k != reference and np.isfinite(own[0])
    ]
    if others:
        pair.notes.inform(
            f"The systemic velocity is on the zero point of the instrument "
            f"'{_instrument(pair, reference)}'. The offsets of the other instruments, in km/s, "
            f"are: {', '.join(others)}."
        )


def report_velocities(weighed: WeightedFit, pair: Pair) -> None:
    """Add notes on the rejected velocities and the jitter, and warn of a curve that fits badly."""
    observed, stated = weighed.observed, np.nan_to_num(weighed.stated_sigma)
    for kind, whose in _WHOSE.items():
        if (rows := weighed.fit.rejected & (observed.kind == kind)).any():
            years = listed((f"{year:.3f}" for year in np.sort(observed.year[rows])), 12)
            n_rows = count(int(rows.sum()), "velocity measure")
            pair.notes.inform(f"Rejected {n_rows} of {whose}: {years}.")
    jitters = []
    for rows in jitter_groups(observed):
        jitter = np.sqrt(np.max(observed.sigma[rows] ** 2 - stated[rows] ** 2, initial=0))
        usual, name = np.median(stated[rows]), _series_name(observed, rows, pair)
        if weighed.is_guessed[rows].any():
            pair.notes.warn(
                f"the velocities of {name} state no errors, and are too few to estimate them, so "
                f"{jitter:.2g} km/s is guessed. Add their errors."
            )
        elif jitter > _NOTABLE_JITTER * usual:
            jitters.append(f"{jitter:.2g} km/s for {name}")
        if jitter > max(_SUSPECT_JITTER * np.std(observed.value[rows]), 4 * usual) and usual:
            pair.notes.warn(
                f"the velocities of {name} scatter by {jitter:.2g} km/s, far more than their "
                "errors. Inspect them with --plot; a third star could be the cause."
            )
    if jitters:
        pair.notes.inform(f"The jitter added to the velocities' errors is {', '.join(jitters)}.")


def with_error(value: float, error: float) -> str:
    """Format a value and its error, rounded to two significant digits of the error."""
    if not 0 < error < np.inf:
        return f"{value:.6g}"
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 9))
    return f"{value:.{decimals}f}±{error:.{decimals}f}"


def _instrument(pair: Pair, index: int) -> str:
    name = pair.instruments[index] if 0 <= index < len(pair.instruments) else ""
    return name or "the unnamed instrument"


def _series_name(observed: Observations, rows: Bools, pair: Pair) -> str:
    """Return the name of a series' star, and of its instruments if the pair has several."""
    kind = Kind(observed.kind[rows][0])
    if len(pair.instruments) < 2 or kind == Kind.RV:
        return _WHOSE[kind]
    names = (_instrument(pair, k) for k in np.unique(observed.instrument[rows]))
    return f"{_WHOSE[kind]} ({', '.join(names)})"
