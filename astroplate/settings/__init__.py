"""Typed settings, gathered from a config file, a plate's header, a log and the command line.

Read `schema.py` first, which declares every setting. `sources.py` combines the places that can give
a setting, `header.py` finds the settings in a header, `values.py` has the parsers, and `text.py`
writes the settings as text again.
"""

from astroplate.settings.schema import Settings
from astroplate.settings.sources import Request
from astroplate.settings.text import as_text

__all__ = ["Request", "Settings", "as_text"]
