"""The result table of a reduction, with one row for each row of the plate."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from astroplate.arrays import TEXT, Array, Bools, Floats, diagonal
from astroplate.notation.angles import format_dec, format_ra
from astroplate.notation.text import read_bytes
from astroplate.notation.times import Moment, julian_year_of
from astroplate.notation.yaml_text import FileInMemory
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.reduction.result import ReducedPlate, Reduction
from astroplate.plate.reduction.satellites import GeocentricPositions
from astroplate.sky.sphere import to_ra_dec
from astroplate.tables.checksums import sha256_of
from astroplate.tables.chips import FRAME_COLUMN, frame_column
from astroplate.tables.header.frame import frame_cards
from astroplate.tables.passport import BUILT_IN
from astroplate.tables.result_table import (
    Column,
    ResultTable,
    joined_flags,
    stacked,
    words_by_index,
)
from astroplate.tables.table import Table, is_text, text_array, with_plain_numbers
from astroplate.units import DEG, MAS
from astroplate.version import __version__

if TYPE_CHECKING:
    from astroplate.plate.photometry.calibration import Photometry

RESULT_FORMAT = 1

_DEGREE_DECIMALS = 10
# These input columns are replaced by columns of the result.
_SUPERSEDED = (
    *("id", "x", "y", "ra", "dec", "ra_error", "dec_error", "ra_dec_corr", "ref_epoch"),
    *("ra_h", "ra_m", "ra_s", "dec_sign", "dec_d", "dec_m", "dec_s"),
)


def plate_table(plate: ReducedPlate) -> ResultTable:
    """Return the results of all the exposures of a plate, in the order of the plate's rows."""
    if len(plate.exposures) == 1:
        return result_table(plate.exposures[0])
    order = np.argsort(np.concatenate([part.exposure.rows for part in plate.exposures]))
    frames, tables = [part.exposure.frame for part in plate.exposures], []
    for index, (part, frame) in enumerate(zip(plate.exposures, frames, strict=True)):
        number = frames[: index + 1].count(frame) if frames.count(frame) > 1 else None
        tables.append(result_table(part, number))
    table = stacked(tables, order)
    if not plate.is_mosaic:
        return table
    # A chip may lack some columns, such as the magnitudes, and so must not decide their order.
    names = dict.fromkeys([*max((t.columns for t in tables), key=len), *table.columns])
    columns = {name: table.columns[name] for name in sorted(names, key=FRAME_COLUMN.__eq__)}
    models = dict.fromkeys(t.meta["MODEL"] for t in tables)
    return ResultTable(columns, table.meta | {"MODEL": "; ".join(models)})


def result_table(reduction: Reduction, number: int | None = None) -> ResultTable:
    """Return one exposure's positions, errors, residuals and flags, and its input columns.

    `number` is that of the exposure, if the plate's times divide it into several.
    """
    measures = reduction.exposure.measures
    n_rows, covariance = len(measures), reduction.positions.covariance
    is_star = ~reduction.is_target
    is_reference = is_star & reduction.is_reference[reduction.star_rows]
    role = words_by_index(("target", "rejected", "reference"), 1 * is_star + is_reference)
    direction, output = reduction.positions.direction, reduction.exposure.settings.output
    frame = reduction.pairing.conditions.output_frame
    source = reduction.exposure.columns
    unit = source.table.units.get(source.headings["x"], "")
    residuals_mas = reduction.residuals_rad / MAS
    columns = {
        "id": Column(measures.id),
        **position_columns(direction, covariance, row_years(reduction), frame, output.sexagesimal),
        "x": Column(reduction.exposure.measured_xy[:, 0], unit),
        "y": Column(reduction.exposure.measured_xy[:, 1], unit),
        "role": Column(role, description="reference, rejected or target"),
        "catalog_id": Column(catalogue_ids(reduction)),
        "ra_residual": Column(
            residuals_mas[:, 0], "mas", "Measured minus catalogue, times cos(dec)", 3
        ),
        "dec_residual": Column(residuals_mas[:, 1], "mas", "Measured minus catalogue", 3),
        "flags": Column(joined_flags(flags(reduction), n_rows)),
    }
    columns |= local_columns(reduction) | geocentric_columns(reduction.geocentric)
    added = {"radius_95": radius_column(reduction.error_distribution.radius_95(covariance))}
    added |= _exposure_column(reduction.exposure, number)
    added |= _magnitude_columns(reduction.photometry)
    added |= _time_column(reduction.exposure, reduction.near.is_satellite)
    if frame := reduction.exposure.frame:
        added[FRAME_COLUMN] = frame_column(frame, n_rows)
    passed = _passed_through(reduction, {*columns, *added})
    return ResultTable(columns | passed | added, provenance(reduction))


def local_columns(reduction: Reduction) -> dict[str, Column]:
    """Return the columns that describe the targets' local solutions, if there are any."""
    if reduction.local is None:
        return {}
    n_stars, sigma0, sigma1, sigma2 = reduction.local.figures(reduction.positions.reduction).T
    return {
        "n_local": Column(n_stars, description="Number of stars in the local solution", decimals=0),
        "sigma0": Column(sigma0, "mas", "Error of unit weight", 1),
        "sigma1": Column(sigma1, "mas", "Reduction error with the target's measuring error", 1),
        "sigma2": Column(sigma2, "mas", "Reduction error with the stars' measuring error", 1),
    }


def _exposure_column(exposure: Exposure, number: int | None) -> dict[str, Column]:
    """Return the column that numbers the exposures, if there are several.

    A list that is divided by its times may have such a column already, which is then kept.
    """
    if exposure.repeats and not number:
        numbers = exposure.repeats.exposure_of + 1
    elif number and "exposure" not in map(str.lower, exposure.columns.table.columns):
        numbers = np.full(len(exposure.measures), number)
    else:
        return {}
    return {"exposure": Column(numbers, description="Number of the exposure, from 1")}


def _time_column(exposure: Exposure, is_satellite: Bools) -> dict[str, Column]:
    """Return the time of each satellite, unless the input has a column of times to pass through.

    `ref_epoch` is rounded to 0.3 s, in which a low satellite moves 2 km.
    """
    headings = map(str.lower, exposure.columns.table.columns)
    if not is_satellite.any() or "time" in exposure.columns or "time" in headings:
        return {}
    times = np.zeros(len(is_satellite), TEXT)
    times[is_satellite] = [str(Moment(jd)) for jd in exposure.jd[is_satellite].tolist()]
    return {"time": Column(times, description="Time of a satellite's image (UTC; UT1 before 1972)")}


def _magnitude_columns(photometry: "Photometry | None") -> dict[str, Column]:
    if photometry is None or photometry.magnitude is None or photometry.error is None:
        return {}
    band = f"the band {photometry.band}" if photometry.band else "the catalogue's band"
    return {
        "mag_calibrated": Column(photometry.magnitude, "mag", f"Magnitude in {band}", 3),
        "mag_calibrated_error": Column(photometry.error, "mag", "Total error", 3),
    }


def geocentric_columns(geocentric: GeocentricPositions | None) -> dict[str, Column]:
    """Return the columns of the near objects' geocentric positions, if there are any."""
    if geocentric is None:
        return {}
    values = np.full((len(geocentric.rows), 5), np.nan)
    values[geocentric.rows] = np.column_stack(
        [
            *np.divide(to_ra_dec(geocentric.direction), DEG),
            geocentric.sigma_rad / MAS,
            geocentric.distance_km,
        ]
    )
    return {
        "ra_geocentric": Column(values[:, 0], "deg", decimals=10),
        "dec_geocentric": Column(values[:, 1], "deg", decimals=10),
        "ra_geocentric_error": Column(values[:, 2], "mas", "Total error, times cos(dec)", 4),
        "dec_geocentric_error": Column(values[:, 3], "mas", "Total error", 4),
        "distance_geocentric": Column(values[:, 4], "km", decimals=4),
    }


def row_years(reduction: Reduction) -> Floats:
    """Return each row's epoch as a Julian year: the row's own, the exposure's, or else NaN."""
    own_year = julian_year_of(reduction.exposure.own_jd)
    return np.where(np.isnan(own_year), reduction.pairing.conditions.year or np.nan, own_year)


def catalogue_ids(reduction: Reduction) -> Array:
    """Return each row's id in the catalogue, or an empty string for a target."""
    ids, pairing = reduction.exposure.measures.id, reduction.pairing
    if pairing.method == "rows":
        found = ids.copy()
        found[reduction.is_target] = ""
    else:
        found = np.zeros(len(ids), TEXT)
        found[pairing.rows] = pairing.stars.id
    if reduction.exposure.repeats:
        found[~reduction.is_target] = found[reduction.star_rows[~reduction.is_target]]
    return found


def flags(reduction: Reduction) -> dict[str, Bools]:
    """Return a mask of the rows for each word that can appear in the flags column."""
    points, fitted, pairing = (
        reduction.exposure.measures.points,
        reduction.fitted,
        reduction.pairing,
    )
    used, everywhere = reduction.is_reference, np.ones(len(points), dtype=bool)
    lacks_motion = ~everywhere
    lacks_motion[pairing.rows] = reduction.places.lacks_motion
    kinds = {correction.kind for correction in fitted.map.corrections}
    magnitude_matters = "magnitude" in kinds or len(fitted.noise.knots_mag) > 0
    extrapolation, borrows = reduction.selection.extrapolation, bool(reduction.borrowing)
    marks = {
        # The errors of a borrowing chip hold everywhere, and do not come from its residuals.
        "outside": ~everywhere
        if borrows or used.all()
        else ~used & ~fitted.hull.contains(points.xy),
        "local_fault": reduction.quality.faulty,
        "no_dof": everywhere & (not fitted.has_dof and not borrows),
        "undated": everywhere
        & (not pairing.conditions.is_dated and pairing.conditions.year is not None),
        "no_motion": lacks_motion,
        "magnitude_outside": (np.isnan(points.magnitude) & magnitude_matters)
        | (extrapolation.is_far(points) if extrapolation else False),
        "no_colour": np.isnan(points.colour) & ("colour" in kinds),
        "satellite": reduction.near.is_satellite,
        "borrowed": everywhere & borrows,
    }
    for name, mark in (reduction.local.flags() if reduction.local else {}).items():
        marks[name] = mark | marks.get(name, False)
    if repeats := reduction.exposure.repeats:
        marks["exposure_unknown"] = repeats.is_unassigned
    flaws = reduction.exposure.measures.flaws
    return marks | {"beyond_camera": reduction.is_beyond_camera} | (flaws.marks if flaws else {})


def input_hashes(plate: Exposure, pairing: Pairing | None) -> dict[str, str]:
    """Return the SHA-256 checksum of each input file, by name.

    The inputs are the plate, the catalogue, the camera file, and the passports that describe the
    columns of the plate and the catalogue.
    """
    settings = plate.settings
    tables = [plate.columns.table, *([pairing.catalogue.table] if pairing else [])]
    hashes = {table.file: table.sha256 for table in tables if table.sha256}
    for name in filter(
        None, (settings.plate.passport, settings.catalog.passport, settings.camera.file)
    ):
        path = BUILT_IN.get(name, Path(name))
        known = name.sha256 if isinstance(name, FileInMemory) else sha256_of(path)
        hashes[str(name)] = known or hashlib.sha256(read_bytes(path)).hexdigest()
    return hashes


def provenance(reduction: Reduction) -> dict[str, Any]:
    """Return the metadata that record how a result was made: version, frame, model and inputs."""
    frame = reduction.pairing.conditions.output_frame
    return {
        "CREATOR": f"astroplate {__version__}",
        "FORMAT": RESULT_FORMAT,
        **frame_cards(frame),
        "MODEL": reduction.fitted.map.label,
        "SETTINGS": reduction.exposure.recorded_settings,
        "SHA256": input_hashes(reduction.exposure, reduction.pairing),
    }


def position_columns(
    direction: Floats, covariance: Floats, year: Floats, frame: str, is_sexagesimal: bool
) -> dict[str, Column]:
    """Return the columns of positions, their errors and their epochs.

    `direction` holds unit vectors in the `frame`, and `covariance` is in radians squared.
    """
    ra_rad, dec_rad = to_ra_dec(direction)
    # Rounded first, so that 359.99999999999 is not printed as 360.
    ra_deg = np.where(np.isnan(dec_rad), np.nan, np.round(ra_rad / DEG, _DEGREE_DECIMALS) % 360)
    dec_deg, frame, sigma = dec_rad / DEG, frame.upper(), np.sqrt(diagonal(covariance))
    if is_sexagesimal:
        ra_text = text_array(format_ra(a) if a == a else "" for a in ra_deg.tolist())
        dec_text = text_array(format_dec(d) if d == d else "" for d in dec_deg.tolist())
        ra = Column(ra_text, description=f"h:m:s ({frame})")
        dec = Column(dec_text, description=f"d:m:s ({frame})")
    else:
        ra = Column(ra_deg, "deg", f"Right ascension ({frame})", _DEGREE_DECIMALS)
        dec = Column(dec_deg, "deg", f"Declination ({frame})", _DEGREE_DECIMALS)
    return {
        "ra": ra,
        "dec": dec,
        "ra_error": Column(sigma[:, 0] / MAS, "mas", "Total error, times cos(dec)", 4),
        "dec_error": Column(sigma[:, 1] / MAS, "mas", "Total error", 4),
        "ra_dec_corr": Column(covariance[:, 0, 1] / sigma.prod(axis=1), decimals=4),
        "ref_epoch": Column(year, "yr", "Julian year", 8),
    }


def radius_column(radius_rad: Floats) -> Column:
    """Return the column `radius_95`."""
    return Column(radius_rad / MAS, "mas", "Holds the true position with 95% probability", 4)


def _passed_through(reduction: Reduction, taken: set[str]) -> dict[str, Column]:
    """Return the input columns to copy to the result. A name in `taken` gets the prefix input_."""
    source = reduction.exposure.columns
    superseded = {source.headings.get(name) for name in _SUPERSEDED}
    if {"ra_residual", "catalog_id"} <= set(source.table.columns):
        superseded |= taken  # The plate is an earlier result.
    return copied_columns(source.table, superseded, taken)


def copied_columns(table: Table, superseded: set[str | None], taken: set[str]) -> dict[str, Column]:
    """Return a table's columns but the `superseded`. A name in `taken` gets the prefix input_."""
    columns = {}
    for heading, values in table.columns.items():
        if heading not in superseded:
            name = heading.strip() or "unnamed"
            while name.lower() in taken:
                name = f"input_{name}"
            taken = taken | {name.lower()}
            unit, description = table.units.get(heading, ""), table.descriptions.get(heading, "")
            values = with_plain_numbers(values)
            columns[name] = Column(values, unit, description, passed_through=is_text(values))
    return columns
