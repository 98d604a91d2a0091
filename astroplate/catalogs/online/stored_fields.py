"""Find a cached Gaia field that can stand in for a cone when the service cannot be reached.

The cone of a plate changes with its hints, and has changed since release 0.1.0, so the cache may
hold the plate's stars under another request.
"""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from astroplate.arrays import Array
from astroplate.catalogs.cache import CACHE_FORMAT, DamagedError, Pack
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.online.gaia_queries import RECORD, Field
from astroplate.settings.schema import GaiaSettings
from astroplate.sky.sphere import separation_rad

_REQUEST = re.compile(r"FROM (\S+) WHERE .*CIRCLE\('ICRS', ([\d.]+), ([-\d.]+), ([\d.]+)\)")
# The rim of a plate's cone is only a margin. A much wider field has too few stars in the cone.
_SHARE_TO_COVER, _MOST_RADIUS_RATIO = 0.9, 5


def requested_field(query: str) -> tuple[str, Field] | None:
    """Return the table and the field that a cached request names, unless it names no field."""
    found = _REQUEST.search(query)
    return (found[1], Field(*map(float, found.groups()[1:]))) if found else None


def stored_fields(folder: Path, settings: GaiaSettings) -> list[tuple[Field, Path]]:
    """Return the cached fields of the service and table in `settings`, with their files."""
    fields = []
    for path in sorted(folder.glob(f"*/*-{CACHE_FORMAT}.zip")):
        with suppress(DamagedError):
            manifest = Pack(path).manifest
            found = requested_field(manifest["query"])
            is_same_service = manifest["service"].rstrip("/") == settings.service.rstrip("/")
            if found and found[0] == settings.table and is_same_service:
                fields.append((found[1], path))
    return fields


def stand_in(fields: list[tuple[Field, Path]], cone: Cone, wanted: Field) -> Array:
    """Return the records within `wanted` from the deepest field that covers the cone, if any."""
    choices = [np.empty(0, RECORD)]
    for field, path in fields:
        radius_rad = math.radians(field.radius_deg)
        reach_rad = separation_rad(field.centre, cone.centre) + _SHARE_TO_COVER * cone.radius_rad
        if reach_rad <= radius_rad <= _MOST_RADIUS_RATIO * cone.radius_rad:
            with suppress(DamagedError):
                stars = np.frombuffer(Pack(path).read("stars"), RECORD)
                choices.append(stars[wanted.holds(stars)])
    return max(choices, key=len)
