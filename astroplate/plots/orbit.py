"""A plot of the apparent orbit (north up, east to the left), its residuals and velocities."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from astroplate.arrays import Complexes
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.kepler import TURN, Motion, Orbits
from astroplate.doubles.orbits.solution import OrbitSolution
from astroplate.doubles.orbits.straight_line import LinearSolution
from astroplate.doubles.reports.orbit_tables import PairResult, measures_used
from astroplate.doubles.reports.solved import failure_of
from astroplate.errors import AstroplateError
from astroplate.plots import MOST_PLOTTED_PAIRS
from astroplate.plots.page import BLUE, GREY, ORANGE, RED, draw_page, figure_bytes
from astroplate.plots.velocity_curve import draw_velocities
from astroplate.units import DEG

_MOST_CURVES = 100
_VIEW = 3.2  # the largest separation shown, divided by the largest measured
_SKY_HEIGHT_IN, _VELOCITY_HEIGHT_IN = 5.8, 4.2
# The kind, axis label and unit of each panel of residuals.
_RESIDUALS = (
    (Kind.THETA, "O−C in θ (°)", DEG),
    (Kind.RHO, "O−C in ρ (″)", 1),
    (Kind.EAST, "O−C east (″)", 1),
    (Kind.NORTH, "O−C north (″)", 1),
)


def plot_orbits(solutions: Sequence[PairResult], figure: Figure | None = None) -> Figure:
    """Return a figure with a group of panels for each of the first 12 pairs."""
    solutions = solutions[:MOST_PLOTTED_PAIRS]
    heights = [_SKY_HEIGHT_IN + _VELOCITY_HEIGHT_IN * _has_velocities(s) for s in solutions]

    def draw(figure: Figure) -> None:
        parts = figure.subfigures(len(solutions), 1, squeeze=False, height_ratios=heights)[:, 0]
        for part, solution in zip(parts, solutions, strict=True):
            _draw_pair(part, solution)

    return draw_page(draw, (11, sum(heights)), figure)


def orbits_file(solutions: list[PairResult], path: Path, failures: list[AstroplateError]) -> bytes:
    """Return the image of the pairs that can be drawn, and add the others' errors to `failures`.

    The image is empty if no pair can be drawn.
    """
    with suppress(Exception):
        return figure_bytes(plot_orbits(solutions), path)
    # A fault may show only when the page is rendered, so each pair is tried on a page of its own.
    sound: list[PairResult] = []
    for solution in solutions:
        try:
            figure_bytes(plot_orbits([solution]), path)
            sound.append(solution)
        except Exception as error:
            failures.append(failure_of(f"{solution.pair.name}, in the plot", error))
        if len(sound) == MOST_PLOTTED_PAIRS:
            break
    try:
        return figure_bytes(plot_orbits(sound), path) if sound else b""
    except Exception as error:
        failures.append(failure_of(str(path), error))
        return b""


def _has_velocities(solution: PairResult) -> bool:
    """Return whether there are velocities in the table, and an orbit that predicts them."""
    if isinstance(solution, LinearSolution) or not solution.weighed:
        return False
    seen = measures_used(solution)[0]
    return bool(np.any(seen.is_velocity & (seen.row >= 0)))


def _best_path(solution: PairResult) -> Motion:
    return solution.line.path if isinstance(solution, LinearSolution) else solution.orbits[:1]


def _draw_pair(figure: SubFigure, solution: PairResult) -> None:
    title = "a straight line" if isinstance(solution, LinearSolution) else f"by {solution.method}"
    figure.suptitle(f"{solution.pair.name}, {title}", x=0.01, ha="left")
    if isinstance(solution, OrbitSolution) and _has_velocities(solution):
        heights = _SKY_HEIGHT_IN, _VELOCITY_HEIGHT_IN
        figure, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
        draw_velocities(below, solution)
    kinds = measures_used(solution)[0].kind if solution.weighed else np.array([])
    shown = [panel for panel in _RESIDUALS if panel[0] in kinds]
    layout: Any = [["sky", label] for _, label, _ in shown] or [["sky"]]
    panels = figure.subplot_mosaic(layout)
    _draw_sky(panels["sky"], solution)
    for _, label, _ in shown[1:]:
        panels[label].sharex(panels[shown[0][1]])
    for kind, label, unit in shown:
        _draw_residuals(panels[label], solution, kind, label, unit)


def _ellipses(orbits: Orbits) -> Complexes:
    """Return north + i·east in arcsec, evenly spaced in eccentric anomaly: (points, orbits)."""
    anomaly = np.linspace(0, TURN, 400)
    e = orbits.e[:, None]
    return orbits.on_sky(np.cos(anomaly) - e, np.sqrt(1 - e * e) * np.sin(anomaly)).T


def _draw_sky(axes: Axes, solution: PairResult) -> None:
    def draw(positions: Complexes, label: str, style: str = "-", **options: Any) -> None:
        if positions.size:
            axes.plot(positions.imag, positions.real, style, **options)[0].set_label(label)

    best = _best_path(solution)
    if isinstance(solution, LinearSolution):
        years = measures_used(solution)[0].year
        path = best.position(np.array([years.min(), years.max()]))[0]
        shown = best.position(np.array([solution.line.year]))[0]
        draw(path, "line", color="black", lw=1.1)
    else:
        orbit = solution.orbits[:1]
        path, shown = _ellipses(orbit)[:, 0], best.position(np.array([solution.year]))[0]
        if solution.draws is not None:
            draw(_ellipses(solution.draws[:_MOST_CURVES]), "draws", color=BLUE, alpha=0.15, lw=0.6)
        draw(_ellipses(solution.orbits[1:_MOST_CURVES]), "other orbits", color=GREY, lw=0.6)
        draw(path, "orbit", color="black", lw=1.1)
        draw(orbit.position(orbit.t_peri)[0], "periastron", "d", color="black", mfc="white", ms=5)
    draw(np.zeros(1, dtype=complex), "primary", "*", color=ORANGE, ms=12)
    if solution.weighed:
        seen, kept, flipped = measures_used(solution)
        rows, shown = seen.complete()
        ties = np.array([shown, best.position(seen.year[rows])[0]])
        axes.plot(ties.imag, ties.real, color=GREY, lw=0.5)
        is_good = ~np.isin(seen.row[rows], seen.row[~kept & seen.is_position])
        draw(shown[is_good & ~flipped[rows]], "measures", "o", color=RED, ms=3.5)
        draw(shown[is_good & flipped[rows]], "flipped", "o", color=RED, mfc="white", ms=3.5)
        draw(shown[~is_good], "rejected", "x", color="black", ms=4)
    elif isinstance(solution, OrbitSolution):
        draw(shown, f"at {solution.year:.1f}", "o", color=RED, ms=4)
    view = np.concatenate([path, shown, [0]])
    view = view[np.abs(view) <= _VIEW * np.abs(shown).max()]
    half = 0.6 * max(np.ptp(view.real), np.ptp(view.imag))
    north, east = ((v.max() + v.min()) / 2 for v in (view.real, view.imag))
    axes.set(xlim=(east + half, east - half), ylim=(north - half, north + half), aspect="equal")
    axes.set(xlabel="East (″)", ylabel="North (″)")
    for line in axes.legend(fontsize=8).get_lines():
        line.set_alpha(1)  # One draw alone is too faint to see.


def _draw_residuals(axes: Axes, solution: PairResult, kind: Kind, label: str, unit: float) -> None:
    seen, kept, _ = measures_used(solution)
    residuals = seen.plain_residuals(_best_path(solution))[0] / seen.lever / unit
    good, bad = ((seen.kind == kind) & side for side in (kept, ~kept))
    errors = (seen.sigma / seen.lever / unit)[good]
    axes.axhline(0, color="black", lw=0.6)
    axes.errorbar(
        seen.year[good], residuals[good], errors, fmt="o", color=RED, ms=3, elinewidth=0.5
    )
    limit = 1.3 * np.percentile(np.abs(residuals[good]) + errors, 98) if good.any() else 1
    axes.plot(seen.year[bad], np.clip(residuals[bad], -0.97 * limit, 0.97 * limit), "kx", ms=4)
    axes.set(xlabel="Year", ylabel=label, ylim=(-limit, limit))
    axes.ticklabel_format(useOffset=False)
    axes.locator_params("x", nbins=5)  # A year with decimals is a wide label.
