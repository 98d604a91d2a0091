"""Typed settings, gathered from a config file, a plate's header, a log and the command line.

Read `schema.py` first, which declares every setting. `sources.py` combines the places that can give
a setting, `values.py` has the parsers, and `section.py` the base class of a section.
"""

from astroplate.settings.schema import Settings
from astroplate.settings.sources import Request, as_text

__all__ = ["Request", "Settings", "as_text"]
