"""The blended and truncated images of each object, over all the plates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from astroplate.arrays import Bools, Floats
from astroplate.motions.epochs import Epoch
from astroplate.motions.linking import Links
from astroplate.motions.tracks import Images
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.reduction.flawed_images import good_enough


def flaw_marks(plates: Sequence[Epoch | Exposure], links: Links) -> dict[str, Bools]:
    """Return, for each flag word, which objects have that flaw on any plate."""
    marks: dict[str, Bools] = {}
    for k, plate in enumerate(plates):
        rows, objects = links.images(k)
        for word, mark in plate.measures.flaws.marks.items() if plate.measures.flaws else ():
            marks.setdefault(word, np.zeros(len(links), dtype=bool))[objects[mark[rows]]] = True
    return marks


def without_needless_flaws(
    candidates: Bools, epochs: list[Epoch], links: Links, xy: Floats
) -> Bools:
    """Return the candidates for reference stars, without the flawed ones if the rest suffice."""
    grade = np.zeros(len(candidates), dtype=int)
    for epoch, rows in zip(epochs, links.rows.T, strict=True):
        if flaws := epoch.measures.flaws:
            grade = np.maximum(grade, flaws.grade[rows] * (rows >= 0))
    chosen = candidates.copy()
    chosen[candidates] = good_enough(grade[candidates], xy[candidates], 0)
    return chosen


def with_flaw_errors(images: Images, epochs: list[Epoch], links: Links) -> Images:
    """Return the images with the variance of their flaws added to the measuring covariance.

    This is for plates that were fitted to each other. A reduction to a catalogue adds it itself.
    """
    measuring = images.measuring.copy()
    for k, epoch in enumerate(epochs):
        if flaws := epoch.measures.flaws:
            squared_scale = (
                epoch.standard.var(axis=0).sum() / epoch.measures.points.xy.var(axis=0).sum()
            )
            variance = flaws.variance[links.rows[:, k]] * squared_scale
            measuring[:, k] += variance[:, None, None] * np.eye(2)
    return replace(images, measuring=measuring)
