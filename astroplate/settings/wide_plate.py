"""The settings of the wide-field plate in a two-step reduction."""

from dataclasses import replace

from astroplate.settings.schema import ViaSettings
from astroplate.settings.sources import Request

# These settings of the narrow plate apply to the wide-field plate too.
_SHARED_SETTINGS = (
    "site.",
    "weather.",
    "catalog.",
    "gaia.",
    "cache",
    "plate.time",
    "plate.centre",
    "fit.clip",
)


def wide_request(request: Request, via: ViaSettings) -> Request:
    """Return the request for the settings of the wide-field plate.

    The plate takes the site, the weather, the catalogue and a few other settings from the narrow
    plate's request. Its own header and via.config override them.
    """
    shared = [
        e for e in (*request.config, *request.command_line) if e.key.startswith(_SHARED_SETTINGS)
    ]
    own = Request.of(via.config, [])
    return replace(own, config=(*shared, *own.config), log=request.log)
