"""The entry `conditions`, from which parallax, aberration and refraction are computed again.

It holds the time in TT and UT1, so a later table of the Earth's rotation changes no position.
"""

from typing import Any

from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.solutions.entries import Entries, as_floats
from astroplate.sky.apparent import Air, Observer
from astroplate.sky.clock import Clock
from astroplate.units import DEG


def describe_conditions(conditions: ObservingConditions) -> dict[str, Any]:
    """Return the Earth's position, and the observer with the weather, as far as they are known."""
    earth_au, observer = conditions.earth_au, conditions.observer
    return {
        "is_dated": conditions.is_dated,
        "earth_au": None if earth_au is None else earth_au.tolist(),
        "observer": observer and _describe_observer(observer),
    }


def _describe_observer(observer: Observer) -> dict[str, float]:
    (longitude_rad, latitude_rad, height_m), air = observer.site, observer.air
    return {
        "tt_jd": observer.clock.tt_jd,
        "ut1_jd": observer.clock.ut1_jd,
        "longitude_deg": longitude_rad / DEG,
        "latitude_deg": latitude_rad / DEG,
        "height_m": height_m,
        "pressure_hpa": air.pressure_hpa,
        "temperature_c": air.temperature_c,
        "humidity": air.humidity,
        "wavelength_um": air.wavelength_um,
    }


def read_conditions(document: Entries) -> ObservingConditions:
    """Return the conditions of the exposure that a solution describes."""
    entries, frame, observer = document["conditions"], document["frame"], None
    if frame not in ("icrs", "fk5", "fk4"):
        raise ValueError(f"there is no frame '{frame}'")
    if own := entries["observer"]:
        observer = Observer.at(
            Clock(own["tt_jd"], own["ut1_jd"], "as in the solution"),
            own["longitude_deg"] * DEG,
            own["latitude_deg"] * DEG,
            own["height_m"],
            Air(own["pressure_hpa"], own["temperature_c"], own["humidity"], own["wavelength_um"]),
        )
    earth_au = entries["earth_au"] and as_floats(entries["earth_au"], 3)
    return ObservingConditions(
        document["ref_epoch"], entries["is_dated"], earth_au, observer, frame, frame
    )
