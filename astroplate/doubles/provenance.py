"""What a table of measures, orbits or ephemerides says of its making."""

from collections.abc import Iterable
from typing import Any

from astroplate.settings import Settings, as_text
from astroplate.tables import Table
from astroplate.version import __version__

DOUBLES_FORMAT = 1

_SETTINGS = ("doubles.", "amp.", "fit.clip", "plate.", "site.", "weather.", "camera.file")


def provenance(settings: Settings, inputs: Iterable[Table]) -> dict[str, Any]:
    return {
        "CREATOR": f"astroplate {__version__}",
        "FORMAT": DOUBLES_FORMAT,
        "SETTINGS": as_text(settings, _SETTINGS),
        "SHA256": {table.source: table.sha256 for table in inputs if table.sha256},
    }
