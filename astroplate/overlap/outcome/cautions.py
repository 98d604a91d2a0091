"""What the user must know of the names, and of how the catalogue holds the solution."""

from collections import defaultdict

import numpy as np

from astroplate.arrays import Ints
from astroplate.errors import count, listed
from astroplate.messages import Notes
from astroplate.overlap.adjustment.ladders import KINDS
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.rounds import Settled
from astroplate.overlap.adjustment.solving import usual_error_rad
from astroplate.overlap.outcome.stars import catalogue_drift
from astroplate.sky.stars import UNKNOWN_DRIFT
from astroplate.units import MAS

_FAR_MAG = 1.0
_REMEDIES = {
    "model": ("a smooth pattern over the sky", "Use --model auto, or a model with more terms."),
    "magnitude": ("a trend with magnitude", "Set fit.magnitude to on."),
    "colour": ("a trend with colour", "Set fit.colour to on."),
}


def report_catalogue(settled: Settled, missing_levels: Ints, notes: Notes) -> None:
    """Tell of unknown motions, added errors, patterns in the residuals, and too bright stars."""
    network, stars = settled.network, settled.network.stars
    drift_mas = np.median(np.abs(catalogue_drift(network, stars.year)[:, 0])) / MAS
    if stars.lacks_motion.all() and (drift_mas >= 1 or stars.has_motion.any()):
        notes.warn(
            f"the catalogue stars have no proper motions. The errors include {drift_mas:.0f} mas "
            f"and {UNKNOWN_DRIFT / MAS:.0f} mas/yr for their common drift. Use a catalogue with "
            "proper motions."
        )
    if not missing_levels.any():
        _report_excess(network, notes)
    for kind, missing in zip(KINDS, missing_levels.T, strict=True):
        if missing.any():
            sources = [network.plates[k].placed.source for k in np.flatnonzero(missing).tolist()]
            notes.warn(
                f"the catalogue stars' residuals on {listed(sources, 3)} have {_REMEDIES[kind][0]} "
                f"that was not fitted, so the errors are only estimates. {_REMEDIES[kind][1]}"
            )
    _report_magnitudes(network, notes)


def report_names(network: Network, notes: Notes) -> None:
    """Warn of the names that stand for different stars on different plates."""
    if not network.links.by_id:
        return
    stars_of: dict[str, set[int]] = defaultdict(set)
    for plate, images in zip(network.plates, network.images, strict=True):
        measures = plate.placed.exposure.measures
        for name, star in zip(measures.id.tolist(), images.star.tolist(), strict=True):
            if name and measures.has_ids:
                stars_of[name].add(star)
    if names := [name for name, stars in stars_of.items() if len(stars) > 1]:
        notes.warn(
            f"{count(len(names), 'name')} cannot be one star on all the plates, so the images were "
            f"linked by position: {listed(names)}. Check those names, unless the objects move."
        )


def _report_excess(network: Network, notes: Notes) -> None:
    stars = network.stars
    if stars.excess_motion_variance:
        added_mas = np.sqrt(stars.excess_motion_variance) / MAS
        notes.inform(f"The catalogue's motions have a further error of {added_mas:.2g} mas/yr.")
    excess_mas = np.sqrt(stars.excess_variance) / MAS
    if not stars.states_errors:
        notes.inform(f"The catalogue states no errors, and {excess_mas:.3g} mas was estimated.")
    elif excess_mas:
        usual_mas = (
            np.median([usual_error_rad(network, k) for k in range(len(network.plates))]) / MAS
        )
        added = f"{excess_mas:.3g} mas was added in quadrature to the catalogue's errors"
        if excess_mas < max(usual_mas / 2, stars.usual_error_rad / MAS / np.sqrt(2)):
            notes.inform(f"An error of {added}, as they are too small for its residuals.")
        else:
            notes.warn(
                f"the plates agree with each other far better than with the catalogue, so "
                f"{added}. If the catalogue is right, the plates share an error of that size, "
                "which the other stars' errors leave out. Check the dates, and try a model with "
                "more terms."
            )


def _report_magnitudes(network: Network, notes: Notes) -> None:
    """Say so if a magnitude equation that all the plates share could have gone unseen."""
    magnitude = network.links.mean(network.links.magnitudes)
    of_listed = magnitude[network.stars.listed[network.uses_catalogue]]
    if np.isnan(of_listed).all() or any(p.map.correction("magnitude") for p in network.plates):
        return
    if (beyond := np.nanmedian(magnitude) - np.nanmax(of_listed)) > _FAR_MAG:
        notes.inform(
            f"The median star is {beyond:.1f} mag fainter than any catalogue star. A magnitude "
            "equation that all the plates share could go unseen, and is not in the errors. For "
            "photographic plates, set fit.magnitude to on or use a deeper catalogue."
        )
