"""Solve simulated surveys with `astroplate.overlap`, and put the exact solution beside each."""

import tempfile
import warnings
from dataclasses import dataclass

import numpy as np

import astroplate
from tests.support.moving_stars import measure, praesepe_by_star
from tests.support.overlap import THREE_DATES, simulate
from tests.support.overlap_exact import exact
from tests.support.overlap_score import Misses, Score, pooled

STRIP = {"grid": (10, 1), "listed_on": (0, -1)}
GRIDS = {
    "the grid": {},
    "across RA = 0": {"centre": (0.0, -25.0)},
    "over the pole": {"centre": (70.0, 89.7), "rotation_deg": 180},
    "three dates": {"years": THREE_DATES},
}


def quietly(plates, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", astroplate.AstroplateWarning)
        return astroplate.overlap(plates, **options)


def solve(survey, **options):
    """Solve a survey as a user would: from unlabelled files, with a log if there are cameras."""
    with tempfile.TemporaryDirectory() as folder:
        files = survey.write(folder)
        log = files.log if survey.recipe.cameras else None
        return quietly(files.plates, **{"catalog": files.catalogue, "log": log} | options)


@dataclass(frozen=True)
class Trial:
    """Our result and the exact solution, for the same stars at the same epochs."""

    ours: Score
    best: Score
    n_images: np.ndarray  # the true number, for each of those stars
    is_listed: np.ndarray  # True if the catalogue lists the star
    along_deg: np.ndarray  # each star's distance from the middle of the survey

    @classmethod
    def of(cls, survey, table):
        best = exact(survey)
        ours = survey.score(table)
        ours = ours.only(np.isin(ours.star, best.star))
        middle = np.mean([plate.aim for plate in survey.plates], axis=0)
        cosine = survey.stars.direction[ours.star] @ middle / np.linalg.norm(middle)
        n_images = survey.n_images[ours.star]
        is_listed, along_deg = np.isin(ours.star, survey.listed), np.degrees(np.arccos(cosine))
        return cls(ours, best.score(like=ours), n_images, is_listed, along_deg)

    def parts(self, name="position", rows=slice(None)):
        """Return our misses and the exact ones, for the stars that have both."""
        ours, best = getattr(self.ours, name)[rows], getattr(self.best, name)[rows]
        has_both = np.isfinite(ours.miss + best.miss).all(axis=1)
        return ours[has_both], best[has_both]


def trials(seeds, recipe, **options):
    """Return the pooled trial of several surveys. The options are those of `astroplate.overlap`."""
    surveys = (simulate(seed, **recipe) for seed in seeds)
    each = [Trial.of(survey, solve(survey, **options)) for survey in surveys]
    return Trial(
        pooled([one.ours for one in each]),
        pooled([one.best for one in each]),
        np.concatenate([one.n_images for one in each]),
        np.concatenate([one.is_listed for one in each]),
        np.concatenate([one.along_deg for one in each]),
    )


def strip_zones(trial):
    """Return which stars are in each zone of 1° from the strip's middle, the outermost first."""
    return [(trial.along_deg >= k) & (trial.along_deg < k + 1) for k in range(4, -1, -1)]


def praesepe_motions(folder):
    """Return the held-out motions of `overlap` and `propmotion`, and which stars have both."""
    ours, theirs = (Misses(*praesepe_by_star(folder, method)) for method in (quietly, measure))
    return ours, theirs, np.isfinite(ours.miss + theirs.miss).all(axis=1)
