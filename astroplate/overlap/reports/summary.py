"""The printed summary of a joint solution, and the figures of each of its plates."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import rms
from astroplate.errors import count, listed
from astroplate.overlap.solution import JointPlate, JointSolution
from astroplate.tables.result_table import ResultTable
from astroplate.units import ARCSEC, DAYS_PER_YEAR

_MOST_LISTED, _PLATE = 12, "plate"
_MOSTLY = 0.8


@dataclass(frozen=True)
class PlateFigures:
    """The figures that describe one plate of a joint solution."""

    plate: str
    year: float | None
    model: str
    camera: str  # blank if the plate shares its distortion with no other
    n_images: int
    n_ties: int  # the images that helped to fit the constants
    n_reference: int  # the ties whose stars have a catalogue position that was used
    n_rejected: int
    measuring_error_arcsec: float  # on one axis
    rms_arcsec: float  # the radial RMS of the ties about their stars' tracks


def plate_figures(solution: JointSolution) -> list[PlateFigures]:
    """Return the figures of each plate, in the order in which the plates were given."""
    return [_figures(solution, index) for index in range(len(solution.plates))]


def tie_rms_arcsec(*plates: JointPlate) -> float:
    """Return the radial RMS residual of the plates' ties about their stars' tracks, or NaN."""
    residuals = np.concatenate([plate.residuals_rad[plate.is_tie] for plate in plates])
    residuals = residuals[~np.isnan(residuals[:, 0])]
    return rms(residuals) / ARCSEC if len(residuals) else np.nan


def _figures(solution: JointSolution, index: int) -> PlateFigures:
    plate, objects = solution.plates[index], solution.links.objects[index]
    return PlateFigures(
        plate=plate.placed.source,
        year=plate.placed.exposure.year,
        model=plate.model,
        camera=plate.camera_name,
        n_images=len(objects),
        n_ties=int(plate.is_tie.sum()),
        n_reference=int(solution.stars.is_reference[objects[plate.is_tie]].sum()),
        n_rejected=int(np.sum(~plate.is_kept & (objects >= 0))),
        measuring_error_arcsec=float(plate.measuring_error_rad / ARCSEC),
        rms_arcsec=tie_rms_arcsec(plate),
    )


def summary(solution: JointSolution, table: ResultTable, *, verbose: bool) -> list[str]:
    """Return the lines of the printed summary. `table` is the table of stars that is written."""
    plates, links = plate_figures(solution), solution.links
    span = _span([plate.year for plate in plates if plate.year is not None])
    n_shared = int(np.sum(table.columns["n_plates"].values > 1))
    lines = [
        *_about_stars(solution, plates),
        *_about_plates(plates),
        *_about_errors(table),
        *(map(_plate_line, plates) if verbose or len(plates) <= _MOST_LISTED else ()),
        *solution.notes.remarks,
    ]
    return [
        f"{count(len(table), 'star')} on {count(len(plates), 'plate')}{span}, solved together. "
        f"{n_shared} are on several plates, paired by {'id' if links.by_id else 'position'}.",
        *(f"  {line}" for line in lines),
    ]


def _span(years: list[float]) -> str:
    span = float(np.ptp(years)) if years else 0.0
    if span >= 1:
        return f" over {span:.4g} years"
    n_days = round(span * DAYS_PER_YEAR)
    return f" over {count(n_days, 'day')}" if n_days else ""


def _about_stars(solution: JointSolution, plates: list[PlateFigures]) -> list[str]:
    stars, links = solution.stars, solution.links
    n_false = int(np.sum(stars.is_listed & ~stars.is_reference))
    lines = [
        f"Catalogue stars: {stars.is_reference.sum()} used, {n_false} rejected.",
        f"Images: {sum(p.n_images for p in plates)} measured, "
        f"{sum(p.n_rejected for p in plates)} rejected. "
        f"Stars: {links.is_fast.sum()} fast, {links.is_doubtful.sum()} doubtful, "
        f"{stars.is_poor.sum()} with a poor fit.",
    ]
    if n_unused := sum(int(np.sum(objects < 0)) for objects in links.objects):
        lines.append(f"Left out {count(n_unused, 'image')}, which no star of the table includes.")
    return lines


def _about_plates(plates: list[PlateFigures]) -> list[str]:
    models = Counter(plate.model for plate in plates).most_common()
    lines = [f"Models: {listed(f'{name} on {count(n, _PLATE)}' for name, n in models)}."]
    if cameras := Counter(plate.camera for plate in plates if plate.camera):
        shares = listed(f"{name} by {count(n, _PLATE)}" for name, n in cameras.most_common())
        lines.append(f"Shared distortion: {shares}.")
    if attached := [plate.plate for plate in plates if not plate.n_reference]:
        lines.append(
            f"Attached through neighbours alone, with no catalogue star: {listed(attached, 4)}."
        )
    least, usual, most = np.percentile([p.measuring_error_arcsec for p in plates], [0, 50, 100])
    spread = f", from {_arcsec(least)} to {_arcsec(most)}" * (_arcsec(least) != _arcsec(most))
    return [*lines, f"The plates' median measuring error is {_arcsec(usual)} on one axis{spread}."]


def _about_errors(table: ResultTable) -> list[str]:
    # A catalogue star's errors are mostly the catalogue's own, and say little of the plates.
    is_counted = table.columns["role"].values != "reference"
    whose = ", without the catalogue stars" * bool(0 < is_counted.mean() < _MOSTLY)
    is_counted |= not whose

    def median(*names: str) -> float:
        """Return the median over the stars of the RMS of these columns, or NaN if all are blank."""
        values = np.sqrt(
            np.mean([table.columns[name].values[is_counted] ** 2 for name in names], axis=0)
        )
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    position = median("ra_error", "dec_error") / 1000
    lines = [f"The median error of a position is {_arcsec(position)} on one axis{whose}."]
    if n_moving := int(np.isfinite(table.columns["pmra"].values).sum()):
        random, transfer = (
            median(f"pmra_{part}_error", f"pmdec_{part}_error") for part in ("random", "transfer")
        )
        lines.append(
            f"Proper motions: {count(n_moving, 'star')}, with median errors of {random:.2f} mas/yr "
            f"random and {transfer:.2f} mas/yr transfer, which neighbours share."
        )
    else:
        lines.append("The dates give no proper motions.")
    if "parallax" in table.columns:
        n_known = int(np.isfinite(table.columns["parallax"].values).sum())
        error = f", with a median error of {median('parallax_error'):.1f} mas" * bool(n_known)
        lines.append(f"Parallaxes: {count(n_known, 'star')}{error}.")
    return lines


def _plate_line(plate: PlateFigures) -> str:
    date = "" if plate.year is None else f", {plate.year:.3f}"
    return (
        f"{plate.plate}{date}: {plate.model}, {count(plate.n_ties, 'tie')}, "
        f"{plate.n_reference} in the catalogue, {plate.n_rejected} rejected, "
        f"measuring error {_arcsec(plate.measuring_error_arcsec)}"
    )


def _arcsec(value: float) -> str:
    return f"{value:.3f}″" if value >= 0.01 else f"{value * 1000:.2f} mas"
