"""The steps that take an image to a list of measured objects."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.images.artefacts.features import Features, measure_features
from astroplate.images.artefacts.kinds import classify
from astroplate.images.centroids.centres import Centres, measure_centres
from astroplate.images.centroids.long_trails import with_whole_objects
from astroplate.images.centroids.population import choose_method, with_population
from astroplate.images.detection.strips import detect
from astroplate.images.image import Image
from astroplate.images.strip import Appearance, Objects
from astroplate.messages import Notes
from astroplate.settings.measuring import MeasureSettings


@dataclass(frozen=True)
class SourceList:
    """The objects of an image, brightest first. The centre of the first pixel is at (1, 1)."""

    image: Image
    appearance: Appearance
    objects: Objects
    centres: Centres
    method: int  # the index in `METHODS` of the chosen centres
    artefacts: dict[str, Bools]  # a mask for each kind of object that is not a star
    notes: Notes

    @property
    def xy(self) -> Floats:
        """The chosen centre of each object, (n, 2)."""
        return self.centres.xy[:, self.method]

    @property
    def marks(self) -> dict[str, Bools]:
        """A mask of the objects for each word that can appear in the column `flags`."""
        return {
            "truncated": self.objects.is_truncated,
            "blended": self.objects.is_blended,
            "saturated": self.centres.is_saturated,
            "trail": self.centres.is_trail,
            "marginal": self.objects.is_marginal,
            **self.artefacts,
        }


def measure_image(image: Image, settings: MeasureSettings) -> SourceList:
    """Detect, measure and classify the objects of an image."""
    notes = Notes(list(image.remarks), list(image.warnings))
    found, measured, described = [], [], []
    for strip in detect(image, settings, notes):
        origin, appearance = np.array([1, strip.first_row + 1]), strip.appearance
        own, centres = with_whole_objects(strip, measure_centres(strip))
        found.append(replace(own, xy=own.xy + origin, box=own.box + origin.repeat(2)))
        measured.append(replace(centres, xy=centres.xy + origin))
        described.append(measure_features(strip))
        del strip  # Its pixels would otherwise be held beside those of the next strip.

    centres = Centres.joined(measured)
    order = np.argsort(-centres.flux, kind="stable")
    objects, centres = Objects.joined(found)[order], centres[order]
    artefacts = classify(objects, Features.joined(described)[order], appearance, settings)
    is_star = ~np.any([objects.is_truncated, objects.is_marginal, *artefacts.values()], axis=0)
    centres = with_population(objects, centres, is_star)
    method = choose_method(objects[is_star], centres[is_star], settings.centroid)
    return SourceList(image, appearance, objects, centres, method, artefacts, notes)
