"""The frozen records of a joint solution, from which every report is made."""

from collections.abc import Callable
from dataclasses import dataclass

from astroplate.arrays import Array, Bools, Floats, Ints, RowWise
from astroplate.messages import Notes
from astroplate.motions.linking import Links
from astroplate.overlap.placement.placed_plate import PlacedPlate
from astroplate.plate.fitting.model_selection import ModelSelection


@dataclass(frozen=True)
class JointPlate:
    """One plate of a joint solution. Its arrays have one entry for each row of the plate."""

    placed: PlacedPlate  # with the final positions
    model: str  # the label of its map, such as "poly3 + magnitude"
    camera_name: str  # of the plates that share its distortion; blank if it shares with none
    measuring_error_rad: float  # the median, on one axis
    is_kept: Bools  # False for an image that was rejected, or that belongs to no star
    is_tie: Bools  # True for an image that helped to fit the plate's constants
    residuals_rad: Floats  # (n, 2): the image minus its star's track, east and north; NaN if alone
    # This returns the plate's map with the joint constants and their full covariance, as `locate`
    # needs them. The stars of its layout are the images that the plate shares with other plates or
    # with the catalogue. It is made on demand, because it is large, and is None unless asked for.
    selection: Callable[[], ModelSelection] | None


@dataclass(frozen=True)
class JointStars(RowWise):
    """The stars of a joint solution, in the order of the objects of its links.

    The five parameters are the position east and north, the proper motion east and north, and the
    parallax. They are in radians, and radians a year.
    """

    direction: Floats  # (n, 3), in the ICRS at `year`
    year: Floats  # the weighted mean date; NaN if the plates have no dates
    motion: Floats  # (n, 2); NaN where the dates do not give it
    parallax_rad: Floats  # NaN where it was not fitted
    random: Floats  # (n, 5, 5), from the star's own images and its catalogue position
    transfer: Floats  # (n, 5, 5), from the constants of all its plates
    n_plates: Ints  # the number of images that were kept
    catalog_id: Array  # blank if the catalogue does not list the star
    is_reference: Bools  # True if the star's catalogue position was used.
    is_listed: Bools  # True if the star has a catalogue position, used or rejected.
    is_poor: Bools  # The images do not lie on one track, so the errors are increased.


@dataclass(frozen=True)
class JointSolution:
    """The plates and the stars of one overlap solution, and the links between them."""

    plates: list[JointPlate]  # in the order in which they were given
    links: Links
    stars: JointStars
    with_parallax: bool
    recorded_settings: dict[str, str]
    notes: Notes
