"""A plot of a camera's calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from astroplate.arrays import Floats
from astroplate.calibration.calibrate import Calibration
from astroplate.calibration.report import focal_length_by_plate
from astroplate.errors import count
from astroplate.plate.camera.optics import CENTRE, FOCAL_LENGTH
from astroplate.plots.page import BLUE, GREY, ORANGE, draw_arrows, draw_page
from astroplate.units import ARCSEC

_MOST_DOTS = 4000
_OUTER_ZONE = 0.6  # of the largest radius
_STARS_A_CELL, _MOST_CELLS_A_SIDE = 10, 22


def plot_calibration(calibration: Calibration, figure: Figure | None = None) -> Figure:
    """Return a figure with the distortion, the residuals and each plate's focal length."""
    return draw_page(_CalibrationPage(calibration).draw, (12, 9), figure)


class _CalibrationPage:
    """The four panels. Residuals are in arcsec, before any correction map or magnitude equation."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration, self.optics = calibration, calibration.camera.optics
        self.arcsec_per_unit = calibration.camera.scale_rad / ARCSEC
        joint = calibration.uncorrected
        kept = joint.stack.stars.kept
        self.xy = joint.stack.stars.xy[kept]
        self.residuals = joint.stack.residuals(joint.parameters)[kept] * self.arcsec_per_unit
        outward = (self.xy - self.optics.values[CENTRE]) @ [1, 1j]
        self.angle_deg = np.degrees(np.angle(outward)) % 360
        # Radial and tangential parts (Kiselev 1989, 4.187), as the real and imaginary parts.
        self.parts = self.residuals @ [1, 1j] * np.exp(-1j * np.angle(outward))
        self.radius = np.hypot(*self.optics.standard(self.xy).T) * self.optics.values[FOCAL_LENGTH]

    def draw(self, figure: Figure) -> None:
        """Draw the title and the panels."""
        plates = count(len(self.calibration.solutions), "plate")
        focal_length = self.optics.values[FOCAL_LENGTH]
        figure.suptitle(
            f"{plates},  {len(self.xy)} stars,  focal length {focal_length:.7g}", fontsize=12
        )
        (curve, waves), (stacked, by_plate) = figure.subplots(2, 2, height_ratios=[1, 1.3])
        self._radial_distortion(curve)
        self._by_position_angle(waves)
        self._stacked_residuals(stacked)
        self._focal_lengths(by_plate)

    def _radial_distortion(self, axes: Axes) -> None:
        some = slice(None, None, len(self.xy) // _MOST_DOTS + 1)
        radius, grid = self.radius[some], np.linspace(0, self.radius.max(), 200)
        shifts = self.optics.radial_shift(radius) * self.arcsec_per_unit + self.parts.real[some]
        axes.scatter(radius, shifts, _dot_size(len(radius)), GREY, linewidths=0, label="stars")
        axes.plot(grid, self.optics.radial_shift(grid) * self.arcsec_per_unit, BLUE, label="fitted")
        axes.set(
            title="Radial distortion", xlabel="distance from the optical centre", ylabel="arcsec"
        )
        axes.legend()

    def _by_position_angle(self, axes: Axes) -> None:
        outer = self.radius > _OUTER_ZONE * self.radius.max()
        angle, parts = self.angle_deg[outer], self.parts[outer]
        some = slice(None, None, len(angle) // _MOST_DOTS + 1)
        sector = (angle // 20).astype(int)
        for values, name, colour, marker in (
            (parts.real, "radial", BLUE, "o"),
            (parts.imag, "tangential", ORANGE, "^"),
        ):
            axes.scatter(
                angle[some],
                values[some],
                _dot_size(len(angle)),
                colour,
                marker=marker,
                linewidths=0,
                alpha=0.55,
                label=name,
            )
            if len(angle) > 100:
                filled, means = _means(sector, values[:, None])
                axes.plot(20 * filled + 10, means, colour)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(title="Residuals in the outer zone: a double wave is decentring", ylabel="arcsec")
        axes.set(
            xlabel="position angle, from +x towards +y", xlim=(0, 360), xticks=range(0, 361, 45)
        )
        axes.legend(ncols=2, handletextpad=0)

    def _stacked_residuals(self, axes: Axes) -> None:
        low, high = self.calibration.joint.stack.bounds
        side = int(min(np.sqrt(len(self.xy) / _STARS_A_CELL), _MOST_CELLS_A_SIDE))
        xy, shifts = self.xy, self.residuals
        if side >= 5:
            cell = np.clip((xy - low) / (high - low) * side, 0, side - 1).astype(int) @ [side, 1]
            xy, shifts = np.hsplit(_means(cell, np.hstack([xy, shifts]))[1], 2)
        saved = "saved as a map" if self.calibration.camera.map else "no map saved"
        draw_arrows(axes, xy, shifts, (high - low).max() * 0.7 / np.sqrt(len(xy)))
        axes.plot(*self.optics.values[CENTRE], "+", color=ORANGE, markersize=12)
        margin = 0.05 * (high - low)
        limits = np.array([low - margin, high + margin]).T
        axes.set(title=f"Stacked residuals ({saved})", xlabel="x", ylabel="y", aspect="equal")
        axes.set(xlim=limits[0], ylim=limits[1])

    def _focal_lengths(self, axes: Axes) -> None:
        joint, thermal = self.calibration.joint, self.calibration.camera.thermal
        values, errors = focal_length_by_plate(joint)
        common = self.optics.values[FOCAL_LENGTH]
        if thermal and joint.temperature_offset_c is not None:
            along, ends = (
                thermal.reference_c + joint.temperature_offset_c,
                np.sort(joint.temperature_offset_c)[[0, -1]],
            )
            axes.plot(thermal.reference_c + ends, common * (1 - thermal.coefficient * ends), ORANGE)
            axes.set_xlabel("temperature, °C")
        else:
            along = np.arange(1.0, len(values) + 1)
            axes.axhline(common, color=ORANGE)
            axes.set(xlabel="plate, in the order given", xlim=(0.5, len(values) + 0.5))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.errorbar(along, values, errors, fmt="o", color=BLUE, markersize=3, linewidth=0.8)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_title("Focal length, plate by plate")


def _dot_size(n: int) -> float:
    return float(np.clip(2500 / max(n, 1), 2, 18))


def _means(labels: np.ndarray, values: Floats) -> tuple[np.ndarray, Floats]:
    """Return the labels that occur, and the mean of each column of `values` for each label."""
    filled, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return filled, np.column_stack([np.bincount(index, column) / counts for column in values.T])
