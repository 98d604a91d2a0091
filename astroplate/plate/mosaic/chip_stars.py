"""The reference stars of a chip whose map is predicted: from its own rows, or from a catalogue."""

from collections.abc import Sequence

import numpy as np

from astroplate.arrays import Floats, determinant, diagonal, inverse, length
from astroplate.catalogs.catalogue import Catalogue, catalogue_from
from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.observing_conditions import ObservingConditions
from astroplate.plate.matching.pairing import Pairing
from astroplate.plate.mosaic.few_stars import REACH_SIGMAS, PossiblePairs, choose_pairs, nearby
from astroplate.plate.mosaic.layout import ChipPrediction
from astroplate.plate.reduction.result import Reduction

_STARS_PER_ROW, _LEAST_STARS_READ = 6, 200
# Stars this much fainter than nine tenths of those on the solved chips have no images.
_FAINTER_MAG = 1.0
_SEEN = 0.5  # At least this fraction of the stars that are bright enough should have an image.
# The prediction is wrong if this many stars should be found, and under this fraction of them are.
_STARS_TO_REFUTE, _LEAST_FOUND = 4, 0.3


def pair_by_prediction(
    exposure: Exposure,
    prediction: ChipPrediction,
    noise: Floats,
    solved: Sequence[Reduction],
    conditions: ObservingConditions,
    loader: CatalogueLoader,
) -> Pairing:
    """Pair a chip's rows with stars, from the same source as the `solved` chips. There may be none.

    `noise` is the measuring covariance of each row in ξ and η. Raises `UntrustedError` if the
    catalogue's stars are not where the prediction puts them.
    """
    measures, settings, none = exposure.measures, exposure.settings, np.empty(0, dtype=int)
    if solved[0].pairing.method == "rows":
        if not exposure.columns.has_positions or np.isnan(exposure.columns.positions_rad()).all():
            return Pairing("rows", solved[0].pairing.catalogue, conditions, none, none)
        own = catalogue_from(exposure.columns, settings.catalog, exposure.year)
        usable = np.flatnonzero(~measures.is_target[own.rows])
        return Pairing("rows", own, conditions, own.rows[usable], usable)

    xy, middle = measures.points.xy, prediction.bounds.mean(axis=0, keepdims=True)
    jacobian, sides = (
        prediction.map.jacobian(prediction.constants, middle)[0],
        np.ptp(prediction.bounds, axis=0),
    )
    reach_rad = REACH_SIGMAS * np.sqrt(
        prediction.variance(xy).max() + np.median(diagonal(noise).max(axis=1))
    )
    radius_rad = float(length(np.abs(jacobian) @ sides)) / 2 + reach_rad
    catalogue = loader.open(settings.catalog, settings.gaia, settings.cache, exposure.year)
    if not isinstance(catalogue, Catalogue):
        cone = Cone(conditions.astrometric(prediction.direction(middle)[0]), radius_rad)
        n_stars = max(_STARS_PER_ROW * len(xy), _LEAST_STARS_READ)
        catalogue = catalogue.brightest([cone], n_stars, exposure.year)

    magnitude, places = catalogue.stars.magnitude, conditions.places(catalogue.stars)
    standard = prediction.plane.project(places.direction)
    from_middle = standard - prediction.standard(middle)
    stars = np.flatnonzero(
        (length(from_middle) < radius_rad) & ~(magnitude > _faintest_mag(solved))
    )
    stars = stars[np.argsort(magnitude[stars], kind="stable")]
    n_on_chip = int(
        np.all(np.abs(from_middle[stars] @ inverse(jacobian).T) < sides / 2, axis=1).sum()
    )
    rows = np.flatnonzero(~measures.is_target & ~measures.is_non_star)
    if not len(rows) or not len(stars):
        return Pairing("layout", catalogue, conditions, none, none)

    predicted, covariance = prediction.standard(xy[rows]), places.covariance[stars]
    of_stars_rad = REACH_SIGMAS * np.sqrt(np.median(diagonal(covariance).max(axis=1)))
    image, star = nearby(predicted, standard[stars], float(np.hypot(reach_rad, of_stars_rad)))
    pairs = PossiblePairs(
        image,
        star,
        standard[stars[star]] - predicted[image],
        noise[rows[image]] + covariance[star],
        prediction.spread(xy[rows])[image],
    )
    area_rad2 = float(abs(determinant(jacobian)) * sides.prod())
    chosen = choose_pairs(pairs, len(rows), n_on_chip, area_rad2) if len(image) else none
    paired_fraction = np.median([part.is_reference.mean() for part in solved])
    n_expected = min(_SEEN * n_on_chip, paired_fraction * len(rows))
    if n_expected >= _STARS_TO_REFUTE and len(chosen) < _LEAST_FOUND * n_expected:
        raise UntrustedError(
            f"the layout puts {n_on_chip} catalogue stars on the chip, and {len(chosen)} of them "
            "can be identified"
        )
    chosen = chosen[np.argsort(image[chosen])]
    return Pairing("layout", catalogue, conditions, rows[image[chosen]], stars[star[chosen]])


def _faintest_mag(solved: Sequence[Reduction]) -> float:
    """Return the faintest catalogue magnitude that may have an image; infinite if unknown."""
    magnitude = np.concatenate([part.pairing.stars.magnitude for part in solved])
    magnitude = magnitude[np.isfinite(magnitude)]
    return float(np.quantile(magnitude, 0.9)) + _FAINTER_MAG if len(magnitude) else np.inf
