"""Convert a scale or a measuring error that names a unit to the unit of the plate's x."""

from dataclasses import replace
from typing import Any

from astroplate.errors import InputError
from astroplate.notation.numbers import Measured
from astroplate.settings import Settings
from astroplate.settings.units import InStatedUnit
from astroplate.tables.columns import Columns
from astroplate.tables.headings import units

_USUAL_UNITS = ("pix", "mm")  # An x that declares no unit may be taken to be in one of these.


def in_measuring_unit(settings: Settings, columns: Columns) -> Settings:
    """Return the settings with plate.scale and plate.measuring_error in the unit of x."""
    changes: dict[str, Any] = {}
    for name, power in (("scale", -1), ("measuring_error", 1)):
        if isinstance(value := getattr(settings.plate, name), InStatedUnit):
            factor = _size_in_x(value, columns) ** power
            changes[name] = Measured(*(float(f"{n * factor:.13g}") for n in (value, value.error)))
    return replace(settings, plate=replace(settings.plate, **changes)) if changes else settings


def _size_in_x(value: InStatedUnit, columns: Columns) -> float:
    """Return the size of a setting's measuring unit, in the unit of x."""
    stated, x_unit = value.measuring_unit, columns.unit("x") if "x" in columns else ""
    if not x_unit and stated in _USUAL_UNITS:
        return 1.0
    for dimension in (units.PIXELS, units.LENGTH):
        if factor := units.ratio(stated, x_unit, dimension):
            return factor
    about_x = f"is in {x_unit}. Give" if x_unit else "has no unit. Declare the unit of x, or give"
    raise InputError(
        f"{columns.table.source}: {value.key} is {value}, but x {about_x} {value.key} as a plain "
        "number, for the unit of x."
    )
