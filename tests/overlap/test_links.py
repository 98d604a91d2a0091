"""The keys that catalogue stars, ids and pattern ties give to the linking of placed plates."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from astroplate.arrays import TEXT
from astroplate.overlap.links import link_plates
from astroplate.plate.input.measurements import Measurements, Points
from astroplate.settings.schema import MotionsSettings
from tests.support.sightings import ARCSEC, Sky, mistakes

NO_MOTION = MotionsSettings(fastest=0)


def survey(*, is_shifted):
    """Return a strip of three plates. Shifted plates are too far off to be linked by position."""
    sky = Sky.of(1, (3, 1), 200)
    plates, stars = sky.plates()
    lon, lat = np.radians(sky.place_deg).T
    true = sky.turn.apply(np.column_stack([np.cos(lon), np.sin(lon), np.tan(lat)]))
    placed = []
    for k, plate in enumerate(plates):
        n = len(plate)
        points = replace(Points.at(np.zeros((n, 2))), magnitude=plate.magnitude)
        measures = Measurements(f"{k}", np.arange(n).astype(TEXT), points, np.zeros(n, bool), True)
        placed.append(
            SimpleNamespace(
                exposure=SimpleNamespace(measures=measures, year=None),
                direction=plate.direction
                + is_shifted * k * 60 * ARCSEC * sky.turn.as_matrix()[:, 2],
                variance=plate.variance,
                pairing=None,
            )
        )
    return placed, stars, true / np.linalg.norm(true, axis=1, keepdims=True)


def tie(stars, a, b):
    _, rows_a, rows_b = np.intersect1d(stars[a], stars[b], return_indices=True)
    return a, rows_a, b, rows_b


def test_running_numbers_are_not_taken_for_names():
    placed, stars, _ = survey(is_shifted=False)
    links = link_plates(placed, [], NO_MOTION, "auto")
    assert (mistakes(links, stars), links.by_id) == ((0, 0), False)


@pytest.mark.parametrize(("match_by", "is_split"), [("auto", False), ("id", True)])
def test_a_name_of_one_plate_alone_keeps_a_row_apart_only_if_ids_are_demanded(match_by, is_split):
    placed, stars, _ = survey(is_shifted=False)
    for k, (plate, star) in enumerate(zip(placed, stars, strict=True)):
        ids = np.array([f"s{s}" if s % 2 else f"{k}-{s}" for s in star], TEXT)
        plate.exposure.measures = replace(plate.exposure.measures, id=ids)
    links = link_plates(placed, [], NO_MOTION, match_by)
    split, mixed = mistakes(links, stars)
    assert (links.by_id, split > 0, mixed) == (True, is_split, 0)


@pytest.mark.parametrize("ids", ["row numbers", "names"])
def test_a_catalogue_star_is_recognised_in_different_extracts(ids):
    placed, stars, true = survey(is_shifted=True)
    for k, (plate, star) in enumerate(zip(placed, stars, strict=True)):
        rows = np.arange(len(star))
        # With names, each plate gives its own, slightly different position.
        names, shift = (star, k * 0.3 * ARCSEC) if ids == "names" else (rows, 0)
        listed = SimpleNamespace(id=names.astype(TEXT), direction=true[star] + shift)
        plate.pairing = SimpleNamespace(rows=rows, stars=listed)
    assert mistakes(link_plates(placed, [], NO_MOTION, "pattern"), stars) == (0, 0)


def test_ties_link_what_positions_cannot():
    placed, stars, _ = survey(is_shifted=True)
    assert mistakes(link_plates(placed, [], NO_MOTION, "auto"), stars)[0] > 0.4
    ties = [tie(stars, 0, 1), tie(stars, 2, 1)]
    assert mistakes(link_plates(placed, ties, NO_MOTION, "auto"), stars) == (0, 0)


def test_ties_that_contradict_each_other_give_way_to_positions():
    placed, stars, _ = survey(is_shifted=False)
    _, rows_a, _, rows_b = good = tie(stars, 0, 1)
    ties = [good, (0, rows_a[:3], 1, rows_b[3:6])]
    assert mistakes(link_plates(placed, ties, NO_MOTION, "auto"), stars) == (0, 0)


def test_a_false_tie_does_not_undo_a_catalogue_star():
    placed, stars, true = survey(is_shifted=True)
    for plate, star in zip(placed, stars, strict=True):
        listed = SimpleNamespace(id=star.astype(TEXT), direction=true[star])
        plate.pairing = SimpleNamespace(rows=np.arange(len(star)), stars=listed)
    _, rows_a, _, rows_b = tie(stars, 0, 1)
    links = link_plates(placed, [(0, rows_a[:3], 1, rows_b[3:6])], NO_MOTION, "auto")
    assert mistakes(links, stars) == (0, 0)
