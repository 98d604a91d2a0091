"""Export a reduction as a WCS header, in a FITS file or in a text file for SWarp.

The header holds a polynomial of up to the seventh degree on a gnomonic projection. It is fitted to
the whole transformation from plate to sky, so it includes the projection, refraction and the smooth
part of a residual field as well as the model. For a polynomial model on a gnomonic plate it is
exact.
"""

import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from astroplate.arrays import Floats, has_nan, rms
from astroplate.errors import InputError, UntrustedError
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import is_wide
from astroplate.plate.reduction.result import Reduction
from astroplate.plate.reports import HEAD_SUFFIX
from astroplate.plate.reports.wcs_conventions import N_TPV_TERMS, Distortion, as_sip, as_tpv
from astroplate.plate.reports.wcs_image import (
    Cards,
    date_cards,
    middle_cards,
    size_cards,
)
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import separation_rad, to_ra_dec
from astroplate.tables.header.frame import frame_cards
from astroplate.units import ARCSEC, DEG, MAS
from astroplate.version import __version__

_GRID_SIDE, _CHECKED_MAGNITUDES = 48, 7
_NEGLIGIBLE_RAD = 1 * MAS
_MAX_CHECKED = 20_000
# The header of a wide field may err by this many times the stars' RMS residual, or by this angle.
_MOST_RESIDUALS, _HARMLESS_ARCSEC = 3, 1.0


@dataclass(frozen=True)
class Agreement:
    """How closely a WCS header reproduces the result table."""

    rms_rad: float  # over the plate's rows
    worst_rad: float
    left_out: list[str]  # names the parts of the solution that the header cannot express
    inverse_worst_rad: float | None  # the largest error of SIP's inverse polynomial

    @property
    def is_exact(self) -> bool:
        """Whether the header agrees with the solution to within 1 mas, in both directions."""
        return max(self.worst_rad, self.inverse_worst_rad or 0) < _NEGLIGIBLE_RAD

    def report(self) -> str:
        """Return a message that says how closely the header reproduces the result table."""
        text = "The WCS header agrees with the solution to 1 mas."
        if self.worst_rad >= _NEGLIGIBLE_RAD:
            text = (
                f"The WCS header cannot hold {' or '.join(self.left_out)}. It differs from the "
                f"table by {self.rms_rad / MAS:.0f} mas RMS, and {self.worst_rad / MAS:.0f} mas at "
                "worst."
            )
        if self.inverse_worst_rad is not None:
            worst_mas = max(self.inverse_worst_rad / MAS, 1)
            text += f" The inverse SIP terms add an error of up to {worst_mas:.0f} mas."
        return text


@dataclass(frozen=True)
class WcsFile:
    """The content of a file with a WCS header, and what the user should know about it."""

    content: bytes
    agreement: Agreement
    remarks: list[str]
    chip: str = ""  # its name, if the header is that of one chip of a mosaic


def wcs_file(
    solution: ExposureSolution, suffix: str, reduction: Reduction | None = None
) -> WcsFile:
    """Return the file with this extension that holds a solution as a WCS header.

    A `.head` file is text, and is always in the TPV convention, because SWarp ignores SIP terms.
    Any other file is FITS with no data, in the convention of the setting `output.wcs`. The header
    is compared with the rows of the `reduction`, or else with the solution on a grid.
    """
    plate, time, is_head = solution.list, solution.time, suffix.lower() == HEAD_SUFFIX
    wants_sip = solution.settings.output.wcs == "sip"
    plane, distortion = _fitted_map(solution, is_sip=wants_sip and not is_head)
    checked = _rows_to_check(reduction) if reduction else _grid_to_check(solution)
    agreement = _agreement(solution, plane, distortion, *checked)

    to_fits = 1 - plate.pixel_origin
    values = _map_values(plane, distortion, to_fits, solution.conditions.output_frame)
    described, remarks = middle_cards(time), []
    if is_head:
        values = _overriding(values)
        remarks += ["A .head file is in the TPV convention, as SWarp ignores SIP."] * wants_sip
    else:
        pixels = _upright(solution, plate.extent) + to_fits
        size, remarks = size_cards(solution.settings.plate.image_size, plate.keywords, pixels)
        described |= date_cards(time, plate.keywords) | size
    if to_fits:
        remarks.append(
            f"The list counts pixels from {plate.pixel_origin}, and the header from 1, as FITS "
            "does."
        )
    if program := plate.counts_from_top:
        remarks.append(f"{program} counts y from the top, and the header from the bottom.")

    values["CREATOR"] = f"astroplate {__version__}"
    cards = {key: (value, "") for key, value in values.items()} | described
    content = _rendered(cards, agreement.report(), as_text=is_head)
    return WcsFile(content, agreement, [agreement.report(), *remarks], solution.chip)


def _upright(solution: ExposureSolution, xy: Floats) -> Floats:
    """Return measured coordinates with y in the direction of the FITS array.

    Raises `InputError` if the list counts y from the top, and the image's height is not given.
    """
    if not (program := solution.list.counts_from_top):
        return xy
    if not (size := solution.settings.plate.image_size):
        raise InputError(
            f"{solution.list.source}: {program} counts y from the top of the image, so a WCS "
            "header needs the image's height. Set plate.image_size. If the list is already in "
            "FITS pixels, set plate.pixel_origin to 1."
        )
    return np.asarray(xy * [1, -1] + [0.5, size[1] + 0.5])


def _fitted_map(solution: ExposureSolution, *, is_sip: bool) -> tuple[TangentPlane, Distortion]:
    """Return the header's tangent plane, and its polynomial as fitted on a grid over the plate."""
    fitted, conditions, entries = solution.model.fitted, solution.conditions, solution.entries
    grid = solution.list.grid(_GRID_SIDE)
    plane = TangentPlane(conditions.published(fitted.plane.centre))
    # A polynomial that chased a step would be wrong everywhere, and not only beyond the line.
    points = Points.at(grid)
    smooth = fitted.standard(points) - fitted.map.shifts(fitted.constants, points).get("step", 0)
    standard = plane.project(conditions.published(fitted.plane.deproject(smooth)))
    refusal = "a WCS header cannot hold a field this wide{}. Leave out --wcs."
    if has_nan(standard).any():
        raise UntrustedError(refusal.format(""))
    grid, origin = (_upright(solution, xy) for xy in (grid, np.array(entries["tangent_xy"])))
    distortion = (as_sip if is_sip else as_tpv)(grid, standard, origin)
    if is_wide(solution.list.bounds, entries["scale"] * ARCSEC):
        from_header = plane.deproject(distortion.standard(grid))
        worst_arcsec = separation_rad(from_header, plane.deproject(standard)).max() / ARCSEC
        if worst_arcsec > max(_MOST_RESIDUALS * (entries["rms_arcsec"] or 0), _HARMLESS_ARCSEC):
            raise UntrustedError(refusal.format(f": it would be up to {worst_arcsec:.0f}″ off"))
    return plane, distortion


def _rows_to_check(reduction: Reduction) -> tuple[Floats, Floats]:
    """Return the x, y and the directions of the rows, except satellites and other near objects."""
    rows = np.flatnonzero(~reduction.near.is_satellite & np.isnan(reduction.near.distance_km))
    rows = rows[:: len(rows) // _MAX_CHECKED + 1]
    return reduction.exposure.measures.points.xy[rows], reduction.positions.direction[rows]


def _grid_to_check(solution: ExposureSolution) -> tuple[Floats, Floats]:
    """Return the x, y and the directions of a grid of points that span the list's magnitudes."""
    points = Points.at(solution.list.grid(_GRID_SIDE))
    if len(limits := solution.list.magnitudes):
        magnitude = np.resize(np.linspace(limits[0], limits[1], _CHECKED_MAGNITUDES), len(points))
        points = replace(points, magnitude=magnitude)
    found = solution.to_sky(points, np.zeros(len(points), dtype=int))
    return points.xy, found.positions.direction


def _agreement(
    solution: ExposureSolution,
    plane: TangentPlane,
    distortion: Distortion,
    xy: Floats,
    direction: Floats,
) -> Agreement:
    """Compare the header with the directions that the solution gives to these points."""
    from_header = plane.deproject(distortion.standard(_upright(solution, xy)))
    difference_rad = np.nan_to_num(separation_rad(from_header, direction))
    kinds = [correction.kind for correction in solution.model.fitted.map.corrections]
    left_out = [f"the {kind} equation" for kind in kinds if kind in ("magnitude", "colour")]
    left_out += ["the shift beyond the step"] * ("step" in kinds)
    if not (distortion.is_converged and left_out):
        left_out.append("all of the residual field" if "field" in kinds else "this model exactly")
    rms_rad, worst_rad = rms(difference_rad[:, None]), float(difference_rad.max())
    return Agreement(rms_rad, worst_rad, left_out, distortion.inverse_worst_rad)


def _map_values(
    plane: TangentPlane, distortion: Distortion, to_fits: float, frame: str
) -> dict[str, Any]:
    """Return the values of the projection, reference point, CD matrix, frame and polynomials.

    `to_fits` is what must be added to a measured coordinate to make it a FITS pixel coordinate.
    """
    suffix, cd_deg = distortion.suffix, distortion.cd_rad / DEG
    values: dict[str, Any] = {"WCSAXES": 2, "CTYPE1": f"RA---{suffix}", "CTYPE2": f"DEC--{suffix}"}
    for i, angle_rad in enumerate(to_ra_dec(plane.centre)):
        values[f"CUNIT{i + 1}"] = "deg"
        values[f"CRVAL{i + 1}"] = float(angle_rad / DEG)
        values[f"CRPIX{i + 1}"] = float(distortion.origin[i] + to_fits)
    values |= {f"CD{i + 1}_{j + 1}": float(cd_deg[i, j]) for i, j in np.ndindex(2, 2)}
    # LONPOLE is given because its default changes from 180° to 0° at a declination of exactly 90°.
    return values | {"LONPOLE": 180.0, **frame_cards(frame), **distortion.cards}


def _overriding(values: dict[str, Any]) -> dict[str, Any]:
    """Add the values that cancel an earlier solution in the image's own header.

    SWarp keeps each card of the image that the `.head` file does not replace.
    """
    terms = (f"PV{axis}_{number}" for axis in (1, 2) for number in range(N_TPV_TERMS))
    others = {key: value for key, value in values.items() if not key.startswith("PV")}
    equinox = {"EQUINOX": values.get("EQUINOX", 2000.0)}
    return others | equinox | {key: values.get(key, 0.0) for key in terms}


def _rendered(cards: Cards, comment: str, *, as_text: bool) -> bytes:
    """Return the cards as lines of text, or as a FITS file with no data."""
    from astropy.io import fits

    hdu = fits.PrimaryHDU()
    header = fits.Header() if as_text else hdu.header
    for key, (value, note) in cards.items():
        # astropy would cut a number to 20 characters, and so to as few as 14 digits.
        if isinstance(value, float):
            text = f"{key:8}= {value:.16E}" + (f" / {note}" if note else "")
            header.append(fits.Card.fromstring(text))
        else:
            header[key] = value, note
    header.add_comment(comment)
    if as_text:
        return str(header.tostring(sep="\n", padding=False)).encode() + b"\n"
    data = io.BytesIO()
    hdu.writeto(data)
    return data.getvalue()
