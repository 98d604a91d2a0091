"""Put the magnitudes of a table on the scale of the list that was reduced.

A magnitude equation is a function of the list's own magnitudes, which are often instrumental. An
ephemeris or a catalogue gives magnitudes on the sky, and these may differ by 20.
"""

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.bands import band_in
from astroplate.errors import count
from astroplate.messages import Notes
from astroplate.plate.input.measurements import read_magnitudes
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.plate.solutions.exposure_solution import ExposureSolution
from astroplate.tables.columns import Columns

_CALIBRATED_COLUMN = "mag_calibrated"
_LEAST_FLUX = 100  # Up to this number, a large magnitude is a mark for a missing one.
_OTHER_SCALE_MAG = 8.0  # A magnitude this far outside the list's range is not on the list's scale.


def list_magnitudes(part: ExposureSolution, columns: Columns, notes: Notes) -> Floats:
    """Return each row's magnitude on the scale of the plate's list, or NaN if it is unknown.

    A flux or a magnitude is taken to be as the list gives them. A magnitude is converted from the
    catalogue's band if it is in the column mag_calibrated, or if its value shows that scale.
    """
    magnitude, table, limits = read_magnitudes(columns), columns.table, part.list.magnitudes
    if np.any(columns.numbers("mag") > _LEAST_FLUX) and np.isnan(magnitude).all():
        notes.warn(
            "mag is too large for a magnitude, and is ignored. If it is a flux, name it flux."
        )
    if not len(limits):
        return magnitude
    curves = (part.entries.get("photometry") or {}).get("curves")
    if curve := curves and curves[0]:
        on_sky = np.full(len(table), np.nan)
        if _CALIBRATED_COLUMN in table.columns:
            on_sky = np.where(np.isnan(magnitude), table.numbers(_CALIBRATED_COLUMN), np.nan)
        band = as_floats(curve["calibrated"])[[0, -1]]
        if band[0] > limits[1] or band[1] < limits[0]:
            on_sky = np.where(
                _beyond(magnitude, band) < _beyond(magnitude, limits), magnitude, on_sky
            )
        if np.isfinite(on_sky).any():
            is_by_value = np.isfinite(on_sky) & np.isfinite(magnitude)
            heading = columns.headings["mag"] if is_by_value.any() else _CALIBRATED_COLUMN
            _tell_of_band(heading, part.entries["photometry"]["band"], notes)
            return np.where(np.isnan(on_sky), magnitude, _instrumental(curve, on_sky))
    if (is_other := _beyond(magnitude, limits) > _OTHER_SCALE_MAG).any():
        notes.warn(
            f"ignored {count(int(is_other.sum()), 'magnitude')} far from those of the plate's "
            f"list, which run from {limits[0]:.1f} to {limits[1]:.1f}. Give flux or mag on the "
            "scale of that list, where a flux counts as −2.5 log10(flux)."
        )
    return np.where(is_other, np.nan, magnitude)


def _tell_of_band(heading: str, band: str | None, notes: Notes) -> None:
    """Say in which band a column was taken to be. It is a warning if the heading names another."""
    taken = f"the column {heading} as {band or 'in the band of the catalogue'}"
    if band and band_in(heading, "Gaia") not in (None, band):
        notes.warn(
            f"took {taken}, though its name suggests another band. If the magnitudes differ much, "
            "convert them, because the plate's solution may depend on them."
        )
    else:
        notes.inform(f"Took {taken}, and converted it to the magnitudes of the plate's list.")


def _beyond(magnitude: Floats, limits: Floats) -> Floats:
    """Return how far each magnitude is outside a range. It is negative inside the range."""
    return np.asarray(np.maximum(limits[0] - magnitude, magnitude - limits[1]))


def _instrumental(curve: Entries, calibrated: Floats) -> Floats:
    """Invert the curve that a solution file gives, which is straight beyond its ends."""
    nodes, slopes = as_floats(curve["calibrated"]), as_floats(curve["outer_slopes"], 2)
    within = np.interp(calibrated, nodes, as_floats(curve["instrumental"]))
    brighter, fainter = np.minimum(calibrated - nodes[0], 0), np.maximum(calibrated - nodes[-1], 0)
    return np.asarray(within + brighter / slopes[0] + fainter / slopes[1])
