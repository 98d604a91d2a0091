"""Conversion of two catalogue stars, primary first, to one measure with a relative motion."""

import numpy as np

from astroplate.arrays import diagonal
from astroplate.catalogs.catalogue import catalogue_from
from astroplate.doubles.kepler import KM_S_PER_AU_YEAR
from astroplate.errors import InputError
from astroplate.settings.schema import CatalogSettings
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north, to_ra_dec
from astroplate.tables import Passport, Table
from astroplate.tables.column_aliases import CATALOGUE_SPELLINGS, MEASURE_SPELLINGS
from astroplate.tables.columns import Columns
from astroplate.units import ARCSEC, DEG, MAS

# Gravitational redshift and convection shift the spectra of two stars by different amounts.
_RV_FLOOR_KM_S = 0.1


def is_two_stars(table: Table) -> bool:
    """Return whether the table holds two catalogue stars with proper motions, and no measures."""
    measures = Columns(table, Passport(), MEASURE_SPELLINGS)
    has_measures = "theta" in measures or "raoff" in measures
    return len(table) == 2 and "pmra" in Columns.of(table) and not has_measures


def as_measure(table: Table, settings: CatalogSettings) -> Table:
    """Return a one-row table of the companion's position and velocity relative to the primary.

    The velocities are subtracted in space, which removes the effect of perspective. Both stars are
    put at the primary's distance, or at the companion's if the primary has no parallax. If only one
    radial velocity is known, it is used for both stars and `rv` is left blank.
    """
    columns = Columns(
        table,
        Passport(),
        CATALOGUE_SPELLINGS
        | {"parallax_error": MEASURE_SPELLINGS["parallax_error"]}
        | {"rv_error": ("radial_velocity_error", "e_rv")},
    )
    stars = catalogue_from(columns, settings, None).stars
    if len(stars) < 2 or np.isnan(stars.motion).any() or np.ptp(stars.epoch_year) != 0:
        raise InputError(
            f"{table.source}: the two stars cannot be compared. Give ra, dec, pmra and pmdec for "
            "both, with the same ref_epoch."
        )
    with_parallax = 0 if stars.parallax_rad[0] > 0 else 1
    parallax_rad, rv = stars.parallax_rad[with_parallax], columns.speeds_km_s("radial_velocity")
    km_s = KM_S_PER_AU_YEAR / parallax_rad if parallax_rad > 0 else np.nan
    away = np.nan_to_num(np.where(np.isnan(rv), rv[::-1], rv) / km_s)
    across = np.einsum("ni,nij->nj", stars.motion, east_north(stars.direction))
    relative = np.diff(across + away[:, None] * stars.direction, axis=0)[0]

    plane = TangentPlane(stars.direction[0])
    east, north = plane.project(stars.direction[1]) / ARCSEC
    rate_error = np.sqrt(diagonal(stars.motion_covariance).sum(axis=0)) / MAS
    values = {
        "epoch": stars.epoch_year[0],
        "theta": np.degrees(np.arctan2(east, north)),
        "rho": np.hypot(east, north),
        "rho_error": np.sqrt(diagonal(stars.position_covariance).sum() / 2) / ARCSEC,
        **dict(zip(("dpmra", "dpmdec"), plane.axes @ relative / MAS, strict=True)),
        **dict(zip(("dpmra_error", "dpmdec_error"), rate_error, strict=True)),
        "rv": relative @ plane.centre * km_s + 0 * rv.sum(),
        "rv_error": np.hypot(np.hypot(*columns.speeds_km_s("rv_error")), _RV_FLOOR_KM_S),
        "parallax": parallax_rad / MAS if parallax_rad > 0 else np.nan,
        "parallax_error": columns.angles_rad("parallax_error", "mas")[with_parallax] / MAS,
        **dict(zip(("ra", "dec"), np.array(to_ra_dec(plane.centre)) / DEG, strict=True)),
    }
    return Table(
        table.source,
        {name: np.array([value]) for name, value in values.items()},
        sha256=table.sha256,
        remarks=tuple(columns.remarks),
        warnings=tuple(columns.warnings_except("mag", *["ref_epoch"] * bool(settings.epoch))),
    )
