"""The settings for measuring an image."""

from astroplate.settings import values
from astroplate.settings.section import Section
from astroplate.settings.values import choice, number, setting

CENTROIDS = ("gaussian", "saturating", "isophote", "core")


class MeasureSettings(Section):
    """How objects are detected, measured and classified on an image."""

    negative: bool | None = setting(None, values.unless_auto(values.switch))
    """`on` if the stars have lower values than the sky, and `off` if they have higher values."""
    threshold: float | None = setting(
        None, values.unless_auto(number(1, 1000, "sigmas of the smoothed sky"))
    )
    """The lowest peak of an [object](detection.md), in sigmas of the smoothed sky."""
    edge_threshold: float = setting(2.0, number(1, 1000, "sigmas of the smoothed sky"))
    """The level of an object's outline, in sigmas of the smoothed sky."""
    line_threshold: float = setting(5.0, number(3, 1000, "sigmas of the sky summed along a line"))
    """The lowest signal of a faint trail, in sigmas of the sky summed along a line."""
    blend_contrast: float = setting(0.08, number(0, 1))
    """The smallest dip that separates two objects, as a fraction of the peak."""
    fwhm: float | None = setting(None, values.unless_auto(number(0.5, 500, "pixels")))
    """The full width at half maximum of a faint star, in pixels."""
    background_size: float | None = setting(None, values.unless_auto(number(8, 1e5, "pixels")))
    """The size of the cells in which the sky is estimated, in pixels."""
    centroid: str = setting("auto", choice(("auto", *CENTROIDS)))
    """The [method](centroids.md) that finds the centre of an image."""
    artefacts: bool = setting(True, values.switch)
    """Whether to flag the objects that are [not stars](artefacts.md)."""
    artefact_sigmas: float = setting(3.0, number(1, 1000, "scatters of the stars"))
    """How far an artefact must differ from stars of the same flux, in units of their scatter."""
    hot_pixel_ratio: float = setting(0.2, number(0, 1))
    """A hot pixel gives its neighbours less than this fraction of the light that a star would."""
    sharp_ratio: float = setting(0.65, number(0.01, 1))
    """An object is too sharp for a star if its edge or its width is under this fraction of a
    star's.
    """
    extended_ratio: float = setting(0.5, number(0.01, 1))
    """An object is too diffuse for a star if its height is under this fraction of a star's."""
    extension: str | None = setting(None, str)
    """The [image](measure.md#formats) to measure in a FITS or TIFF file that has several. Give its
    name, or its number among the images, from 1.

    Default: the first, or every chip of a mosaic
    """
