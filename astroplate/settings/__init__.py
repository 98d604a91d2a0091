"""Typed settings, gathered from a config, a plate's header and the command line."""

from astroplate.settings.schema import Settings
from astroplate.settings.sources import Request, as_text

__all__ = ["Request", "Settings", "as_text"]
