"""The record of how a table of measures, orbits or ephemerides was made."""

from collections.abc import Iterable
from typing import Any

from astroplate.settings import Settings, as_text
from astroplate.tables import Table, result_table

_SETTINGS = (
    "doubles.",
    "amp.",
    "fit.clip",
    "plate.",
    "site.",
    "weather.",
    "camera.file",
    "catalog.file",
)


def provenance(settings: Settings, inputs: Iterable[Table]) -> dict[str, Any]:
    """Return a table's metadata: the version, the relevant settings and the inputs' checksums."""
    return result_table.provenance(as_text(settings, _SETTINGS), inputs)
