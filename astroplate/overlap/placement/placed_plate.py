"""A plate whose images all have approximate positions on the sky."""

from dataclasses import dataclass

from astroplate.arrays import Floats, Ints
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.models.linear_solution import StarLayout

# The index of a plate and some of its rows, and those of another plate that show the same stars.
Tie = tuple[int, Ints, int, Ints]


@dataclass(frozen=True)
class PlacedPlate:
    """One exposure, or one chip of a mosaic, with a position for each image."""

    exposure: Exposure
    conditions: ObservingConditions  # with the ICRS as the output frame
    layout: StarLayout  # of the stars that placed the plate, from the catalogue or its neighbours
    standard: Floats  # (n, 2): ξ and η of each row in the layout's plane, in radians
    variance: Floats  # (n,): of ξ or η, in rad², with the errors of the map and of the measurement
    pairing: Pairing | None  # with the catalogue; None if the plate shows no catalogue star
    camera: Camera | None  # from a camera file

    @property
    def source(self) -> str:
        """The name of the plate, for messages."""
        return self.exposure.measures.source

    @property
    def direction(self) -> Floats:
        """The astrometric direction of each row in the ICRS, (n, 3)."""
        return self.conditions.astrometric(self.layout.plane.deproject(self.standard))
