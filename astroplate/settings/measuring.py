"""The settings for measuring an image."""

from astroplate.settings import values
from astroplate.settings.section import Section
from astroplate.settings.values import choice, number, setting

CENTROIDS = ("gaussian", "saturating", "isophote", "core")


class MeasureSettings(Section):
    """How objects are detected, measured and classified on an image."""

    negative: bool | None = setting(None, values.unless_auto(values.switch))
    threshold: float | None = setting(
        None, values.unless_auto(number(1, 1000, "sigmas of the smoothed sky"))
    )
    edge_threshold: float = setting(2.0, number(1, 1000, "sigmas of the smoothed sky"))
    line_threshold: float = setting(5.0, number(3, 1000, "sigmas of the sky summed along a line"))
    blend_contrast: float = setting(0.08, number(0, 1))
    fwhm: float | None = setting(None, values.unless_auto(number(0.5, 500, "pixels")))
    background_size: float | None = setting(None, values.unless_auto(number(8, 1e5, "pixels")))
    centroid: str = setting("auto", choice(("auto", *CENTROIDS)))
    artefacts: bool = setting(True, values.switch)
    artefact_sigmas: float = setting(3.0, number(1, 1000, "scatters of the stars"))
    hot_pixel_ratio: float = setting(0.2, number(0, 1))
    sharp_ratio: float = setting(0.65, number(0.01, 1))
    extended_ratio: float = setting(0.5, number(0.01, 1))
    extension: str | None = setting(None, str)  # which of the images of a file, by name or number
