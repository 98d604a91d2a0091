"""The commands as Python functions, which return their results instead of printing them.

An argument that has the name of a command's option has the same meaning and unit. `reduce`
describes the arguments, errors and warnings that the functions have in common. An argument named
`plates` takes one plate, or any iterable of plates. Read `one_plate.py` first.
"""

from astroplate.api.archives import reduce_batch
from astroplate.api.double_stars import doubles_ephem, doubles_measure, doubles_orbit
from astroplate.api.forecasts import forecast_motions, forecast_ratan, forecast_reduction
from astroplate.api.geodesy import station
from astroplate.api.many_plates import calibrate, overlap, propmotion
from astroplate.api.one_plate import inspect, locate, measure, reduce, solve
from astroplate.api.radio import radar_au, ratan_efrat, ratan_eph, ratan_offsets, ratan_web
from astroplate.api.solution import Solution
from astroplate.api.stored_data import cache, cache_prune
from astroplate.api.tutorial_files import samples

__all__ = [
    "Solution",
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
