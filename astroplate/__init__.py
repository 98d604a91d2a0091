"""Astrometry from measured photographic plates and CCD frames, with honest errors.

The names in `__all__` are the public interface. Each command is a function in `api`, which is
the package to read first. The submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from astroplate.errors import AstroplateError, AstroplateWarning, InputError, UntrustedError
from astroplate.version import __version__

if TYPE_CHECKING:
    from astroplate.api import (
        Solution,
        cache,
        cache_prune,
        calibrate,
        doubles_ephem,
        doubles_measure,
        doubles_orbit,
        forecast_motions,
        forecast_ratan,
        forecast_reduction,
        inspect,
        locate,
        measure,
        overlap,
        propmotion,
        radar_au,
        ratan_efrat,
        ratan_eph,
        ratan_offsets,
        ratan_web,
        reduce,
        reduce_batch,
        samples,
        solve,
        station,
    )

__all__ = [
    "AstroplateError",
    "AstroplateWarning",
    "InputError",
    "Solution",
    "UntrustedError",
    "__version__",
    "cache",
    "cache_prune",
    "calibrate",
    "doubles_ephem",
    "doubles_measure",
    "doubles_orbit",
    "forecast_motions",
    "forecast_ratan",
    "forecast_reduction",
    "inspect",
    "locate",
    "measure",
    "overlap",
    "propmotion",
    "radar_au",
    "ratan_efrat",
    "ratan_eph",
    "ratan_offsets",
    "ratan_web",
    "reduce",
    "reduce_batch",
    "samples",
    "solve",
    "station",
]

# The first import of a subpackage binds its name here. That is done now and undone, so that the
# name `overlap` always means the function.
import_module("astroplate.overlap")
del globals()["overlap"]


def __getattr__(name: str) -> Any:
    # The commands load on first use, so that `astroplate --help` need not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module 'astroplate' has no attribute '{name}'")
    from astroplate import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
