"""Link the images again, and seek more catalogue stars, once the plates are solved."""

from dataclasses import replace

import numpy as np

from astroplate.catalogs.loader import CatalogueLoader
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.links import link_plates
from astroplate.overlap.placement.catalogue_stars import with_catalogue_stars
from astroplate.overlap.placement.neighbours import missing_ties
from astroplate.overlap.placement.placed_plate import Tie
from astroplate.settings import Settings

# Neighbours share most of the error of their constants. So links allow only for a plate's error
# against its neighbours, which is their local error, counted this many times in variance.
_LOCAL_VARIANCES = 4


def relinked(
    network: Network, ties: list[Tie], settings: Settings, loader: CatalogueLoader
) -> tuple[Network, list[Tie]]:
    """Return a network of new links for the same constants and errors, and the ties by pattern."""
    plates = []
    for plate in network.plates:
        assert plate.covariance is not None and plate.local_covariance is not None
        pairing = with_catalogue_stars(plate.placed_with(plate.covariance), loader).pairing
        placed = plate.placed_with(_LOCAL_VARIANCES * plate.local_covariance)
        plates.append(replace(plate, placed=replace(placed, pairing=pairing)))
    all_placed = [plate.placed for plate in plates]
    links = link_plates(all_placed, ties, settings.motions, settings.match.by)
    if found := missing_ties(all_placed, links.objects):
        ties = ties + found
        links = link_plates(all_placed, ties, settings.motions, settings.match.by)
    fresh = Network.of(plates, links, settings.motions)

    was_rejected = np.zeros(len(network.stars), dtype=bool)
    was_rejected[network.stars.listed] = ~network.uses_catalogue
    is_rejected = np.zeros(len(fresh.stars), dtype=bool)
    for old, new in zip(network.images, fresh.images, strict=True):
        is_rejected[new.star] |= was_rejected[old.star]
    return replace(
        fresh,
        images=[own.weighted(plate) for own, plate in zip(fresh.images, plates, strict=True)],
        stars=replace(
            fresh.stars,
            excess_variance=network.stars.excess_variance,
            excess_motion_variance=network.stars.excess_motion_variance,
        ),
        uses_catalogue=fresh.uses_catalogue & ~is_rejected[fresh.stars.listed],
    ), ties
