"""Divide many plates into groups of neighbours, so that the time of the tests stays linear."""

from collections.abc import Iterator

import numpy as np

from astroplate.arrays import Floats, Ints
from astroplate.overlap.adjustment.network import Network

_MOST_PLATES = 50


def neighbourhoods(network: Network) -> Iterator[Ints]:
    """Yield compact groups of plates, by halving the set across its longest extent."""
    centres = np.array([plate.placed.layout.plane.centre for plate in network.plates])
    return _halves(centres, np.arange(len(centres)))


def _halves(centres: Floats, plates: Ints) -> Iterator[Ints]:
    if len(plates) <= _MOST_PLATES:
        yield plates
        return
    order = np.argsort(centres[plates, np.ptp(centres[plates], axis=0).argmax()], kind="stable")
    for half in np.array_split(plates[order], 2):
        yield from _halves(centres, half)
