"""The panels that show a pair's radial velocities against its orbit, and their residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from astroplate.arrays import Floats
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.kepler import TURN, Orbits, SpectroscopicOrbits
from astroplate.doubles.orbits.solution import OrbitSolution
from astroplate.doubles.reports.orbit_tables import measures_used
from astroplate.plots.page import BLUE, GREY, RED

_SERIES = (
    (Kind.RV_PRIMARY, "primary", BLUE),
    (Kind.RV_SECONDARY, "secondary", RED),
    (Kind.RV, "secondary minus primary", GREY),
)
_MARKERS = "os^vDP<>"  # one for each instrument
_FOLDED_PERIODS = 2  # Velocities that span more periods than this are plotted against phase.
_POINTS, _MOST_DRAWS = 600, 30


def draw_velocities(figure: SubFigure, solution: OrbitSolution) -> None:
    """Draw the velocity curves and their residuals, with all instruments on one zero point."""
    seen, kept, _ = measures_used(solution)
    seen, kept, orbit = seen[seen.is_velocity], kept[seen.is_velocity], solution.orbits[:1]
    period, t_peri = orbit.period[0], orbit.t_peri[0]
    is_folded = np.ptp(seen.year) > _FOLDED_PERIODS * period
    reference = int(np.argmax(np.bincount(seen.instrument[seen.is_star_velocity], minlength=1)))
    residuals = seen.plain_residuals(orbit)[0]
    if is_folded:
        # Even steps in eccentric anomaly follow a quick periastron passage.
        anomaly = np.linspace(0, TURN, _POINTS)
        along = (anomaly - orbit.e[0] * np.sin(anomaly)) / TURN
        years, at = t_peri + period * along, (seen.year - t_peri) / period % 1
    else:
        margin = 0.05 * np.ptp(seen.year) or period / 2
        years = along = np.linspace(seen.year.min() - margin, seen.year.max() + margin, _POINTS)
        at = seen.year

    curves, below = figure.subplots(2, 1, sharex=True, height_ratios=(2.6, 1))
    names = solution.pair.instruments
    for kind, label, colour in _SERIES:
        if not (rows := seen.kind == kind).any():
            continue
        curves.plot(along, _computed(orbit, kind, years, reference)[0], color=colour, lw=1)
        values = _computed(orbit, kind, seen.year, reference)[0] + residuals
        for k in np.unique(seen.instrument[rows]):
            own = rows & kept & (seen.instrument == k)
            name = f"{label}, {names[k]}" if len(names) > 1 and k >= 0 else label
            for axes, heights in ((curves, values), (below, residuals)):
                axes.errorbar(
                    *(at[own], heights[own], seen.sigma[own]),
                    fmt=_MARKERS[max(k, 0) % len(_MARKERS)],
                    color=colour,
                    ms=3,
                    elinewidth=0.5,
                    label=name,
                )
        _mark_rejected(curves, at[rows & ~kept], values[rows & ~kept])
        if solution.draws is not None and not is_folded:
            drawn = _computed(solution.draws[:_MOST_DRAWS], kind, years, reference)
            curves.plot(along, drawn.T, color=colour, alpha=0.1, lw=0.6, zorder=1)
    _mark_rejected(below, at[~kept], residuals[~kept])
    below.axhline(0, color="black", lw=0.6)
    curves.set(ylabel="Radial velocity (km/s)", xlim=(along[0], along[-1]))
    curves.legend(fontsize=8)
    label = f"Phase from periastron, for a period of {period:.6g} years" if is_folded else "Year"
    below.set(xlabel=label, ylabel="O−C (km/s)")
    for axes in (curves, below):
        axes.ticklabel_format(useOffset=False)


def _computed(orbits: Orbits, kind: Kind, years: Floats, instrument: int) -> Floats:
    """Return the velocities of this kind that the instrument would measure, as (orbits, epochs)."""
    if kind == Kind.RV or not isinstance(orbits, SpectroscopicOrbits):
        return orbits.rates(years).recession_km_s
    is_secondary = np.full(len(years), kind == Kind.RV_SECONDARY)
    return orbits.star_velocities(years, is_secondary, np.full(len(years), instrument))


def _mark_rejected(axes: Axes, at: Floats, values: Floats) -> None:
    """Draw crosses, at the panel's edge for those that lie beyond what it already shows."""
    low, high = axes.get_ylim()
    margin = 0.02 * (high - low)
    axes.plot(at, np.clip(values, low + margin, high - margin), "kx", ms=4)
