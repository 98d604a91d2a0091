"""The linking of plates anywhere on the sphere, against simulated truth."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from astroplate.arrays import TEXT
from astroplate.motions.linking import Links, fast, keys_are_names, keys_of_names, link
from tests.support.sightings import FASTEST, Sky, linked, mistakes, with_keys

THREE_DATES = (1920.0, 1960.0, 2000.0)


def objects_of(links, stars, star):
    return np.concatenate([own[s == star] for own, s in zip(links.objects, stars, strict=True)])


def some_rows(plate, rows):
    names = ("direction", "variance", "magnitude", "is_non_star", "key", "is_free")
    return replace(plate, **{name: getattr(plate, name)[rows] for name in names})


def without(plates, stars, k, star):
    plates[k], stars[k] = some_rows(plates[k], stars[k] != star), stars[k][stars[k] != star]


@pytest.mark.parametrize("centre", [(150, 40), (0, 0), (0, 90), (200, -89.5)])
def test_a_grid_in_any_order_is_linked_anywhere(centre):
    sky = Sky.of(1, (4, 4), centre=centre)
    plates, stars = sky.plates(THREE_DATES, sky.rng.permutation(sky.centres), missing=0.05)
    assert max(mistakes(linked(plates), stars)) < 0.002


def test_a_belt_around_the_whole_sky_closes():
    sky = Sky.of(2, (359, 1), per_plate=40)
    plates, stars = sky.plates()
    links = linked(plates)
    assert mistakes(links, stars) == (0, 0)
    # This plate reaches across the seam between the first plate and the last.
    rows = [np.abs(sky.place_deg[stars[k], 0]) > 179 for k in (0, -1)]
    halves = [some_rows(plates[k], own) for k, own in zip((0, -1), rows, strict=True)]
    seam = some_rows(plates[0], np.zeros(sum(map(len, halves)), dtype=int))
    seam = replace(seam, direction=np.vstack([half.direction for half in halves]))
    assert len(linked([*plates, replace(seam, magnitude=seam.magnitude * np.nan)])) == len(links)


def test_a_deep_stack_has_one_object_for_each_star():
    plates, stars = Sky.of(3, (1, 1), 300).plates(np.linspace(1920, 2000, 100), missing=0.1)
    links = linked(plates)
    assert mistakes(links, stars) == (0, 0)
    assert len(links) == 300


def test_variances_may_be_understated():
    plates, stars = Sky.of(4, (3, 3), 2000).plates(spurious=0.02)
    plates = [replace(plate, variance=plate.variance / 25) for plate in plates]
    assert max(mistakes(linked(plates), stars)) < 0.002


def test_magnitudes_keep_their_range_along_a_chain_of_plates():
    slopes = []
    for seed in range(8):
        sky = Sky.of(seed, (20, 1), 1000)
        plates, stars = sky.plates(mag_error=0.25)
        slopes.append(np.polyfit(sky.mag[stars[-1]], linked(plates).magnitudes[-1], 1)[0])
    # A plain fit of each plate to the last would lose 4% at every step, and end near 0.5.
    assert np.mean(slopes) == pytest.approx(1, abs=0.1)


def test_groups_that_a_later_plate_joins_share_one_scale():
    sky = Sky.of(5, (8, 1))
    plates, stars = sky.plates(centres=sky.centres[[0, 7, 6, 3, 1, 5, 4, 2]])
    for found, star in zip(linked(plates).magnitudes, stars, strict=True):
        assert np.median(np.abs(found - sky.mag[star])) < 0.1


@pytest.mark.parametrize("gap_deg", [0.05, 3])
def test_a_group_that_stays_apart_has_its_own_scale(gap_deg):
    sky = Sky.of(6, (9, 1))
    plates, stars = sky.plates(centres=[(x, 0) for x in (-4, -3, gap_deg - 1, gap_deg)])
    links = linked(plates)
    mean = links.mean(links.magnitudes)
    assert mistakes(links, stars) == (0, 0)
    assert np.array_equal(links.magnitudes[2], plates[2].magnitude)
    assert np.abs(links.magnitudes[3] - mean[links.objects[3]]).max() < 0.4


def test_a_plate_with_too_few_pairs_is_tied_by_later_plates():
    sky = Sky.of(7, (3, 1))
    plates, stars = sky.plates(centres=[(-1, 0), (0, 0), (-0.5, 0)])
    rows = (sky.place_deg[stars[1], 0] > 0) | (np.arange(len(stars[1])) < 6)
    plates[1], stars[1] = some_rows(plates[1], rows), stars[1][rows]
    assert np.median(np.abs(linked(plates).magnitudes[1] - sky.mag[stars[1]])) < 0.12


def test_keys_override_positions_and_rows_that_are_not_free_stay_apart():
    plates, stars = Sky.of(8, (1, 1), 100).plates((2000.0, 2000.0))
    first = np.select([stars[0] == 0, stars[0] == 2], [10**12, 5], -1)
    plates = with_keys(plates, [first, np.where(stars[1] == 1, 10**12, -1)])
    plates[1] = replace(plates[1], is_free=stars[1] != 3)
    links = linked(plates)
    assert objects_of(links, stars, 0)[0] == objects_of(links, stars, 1)[1]
    assert [len(set(objects_of(links, stars, star))) for star in (2, 3, 4)] == [1, 2, 1]


def test_two_keys_that_meet_on_a_plate_are_two_objects():
    plates, stars = Sky.of(9, (1, 1), 100).plates((2000.0,) * 3)
    keys = [np.where(stars[0] == 0, 1, -1), np.where(stars[1] == 0, 2, -1)]
    keys.append(np.select([stars[2] == 0, stars[2] == 1], [1, 2], -1))
    links = linked(with_keys(plates, keys))
    mistakes(links, stars)
    one, two = (set(objects_of(links, keys, key)) for key in (1, 2))
    assert (len(one), len(two), len(one | two)) == (1, 1, 2)


def test_rows_with_no_position_are_left_out_and_plates_may_be_empty_or_tiny():
    plates, stars = Sky.of(10, (1, 1), 100).plates((1990.0, 1995.0, 2000.0, 2000.0))
    plates[0].direction[3] = np.nan
    plates[0].key[:2] = 7  # A key that occurs twice on a plate says nothing.
    for k, n in ((1, 0), (3, 1)):
        plates[k], stars[k] = some_rows(plates[k], slice(n)), stars[k][:n]
    links = linked(plates)
    assert np.flatnonzero(links.objects[0] < 0).tolist() == [3]
    assert [len(own) for own in links.objects] == [100, 0, 100, 1]
    assert mistakes(links, stars)[1] == 0
    assert len(links) <= 101
    assert len(link([], FASTEST, 0.0)) == 0


def test_the_sparse_methods_of_links():
    objects, flags = [np.array([2, 0, -1]), np.array([1, 2])], np.array([False, False, True])
    links = Links(objects, flags, flags, [], 0.0, False)
    assert links.rows.tolist() == [[1, -1], [-1, 0], [0, 1]]
    mean = links.mean([np.array([1.0, np.nan, 9.0]), np.array([4.0, 2.0])])
    assert mean == pytest.approx([np.nan, 4, 1.5], nan_ok=True)
    names = [np.array(["a", "", "c"], TEXT), np.array(["d", "e"], TEXT)]
    assert links.first(names).tolist() == ["", "d", "a"]
    assert links.first(names, [1, 0]).tolist() == ["", "d", "e"]
    assert links.span_years([1990, 2000]).tolist() == [0, 0, 10]
    part = links.subset(np.array([True, False, True]))
    assert [own.tolist() for own in part.objects] == [[1, 0, -1], [-1, 1]]
    assert (len(part), part.is_fast.tolist()) == (2, [False, True])


def test_names_are_told_from_running_numbers_on_plates_that_partly_overlap():
    sky = Sky.of(11, (6, 1), 200)
    plates, stars = sky.plates(centres=sky.centres[[0, 5, 3, 1, 4, 2]])
    names = keys_of_names(star.astype(TEXT) for star in stars)
    assert keys_are_names(with_keys(plates, names), FASTEST)
    assert keys_are_names(with_keys(plates[:4], names[:4]), FASTEST)  # Two plates stand alone.
    assert not keys_are_names(with_keys(plates, [np.arange(len(p)) for p in plates]), FASTEST)
    names[5] = names[5] + 10_000  # This plate overlaps two others, and has its own names.
    assert not keys_are_names(with_keys(plates, names), FASTEST)


def fast_star(seed, grid, place_deg, mag=9.0, per_plate=500):
    sky = Sky.of(seed, grid, per_plate, centre=(0, 89))
    sky.place_deg[0], sky.motion_arcsec[0], sky.mag[0] = place_deg, (1.2, -1.6), mag
    return sky


@pytest.mark.parametrize("spread_years", [0, 6])
def test_a_fast_star_is_found_in_a_grid(spread_years):
    sky, plates, stars = fast_star(12, (3, 3), (0.4, 0.3)), [], []
    for year in THREE_DATES:
        for centre in sky.centres:
            own = sky.plates([year + sky.rng.uniform(0, spread_years)], [centre])
            plates, stars = plates + own[0], stars + own[1]
    links = linked(plates)
    found = objects_of(links, stars, 0)
    assert links.is_fast.sum() == 1
    assert np.all(links.is_fast[found])
    assert not links.is_doubtful[found[0]]


def test_a_fast_star_is_found_where_the_dates_of_many_fields_run_together():
    sky, plates, stars = fast_star(13, (12, 1), (-5, 0)), [], []
    for k, centre in enumerate(sky.centres):
        own = sky.plates([1920 + 4.0 * k + 44 * (k % 2)], [centre])
        plates, stars = plates + own[0], stars + own[1]
    links = linked(plates)
    assert links.is_fast[objects_of(links, stars, 0)].tolist() == [True, True]


@pytest.mark.parametrize(("third_centre", "is_found"), [((-0.5, 0), False), ((0.6, 0), True)])
def test_a_missing_third_image_counts_only_where_a_plate_covers_it(third_centre, is_found):
    sky = fast_star(14, (2, 1), (-0.6, 0), mag=15.0)
    plates, stars = sky.plates((1920.0, 2000.0), [(-0.5, 0)], spurious=0.06)
    third = sky.plates((1960.0,), [third_centre], spurious=0.06)
    plates, stars = plates + third[0], stars + third[1]
    without(plates, stars, 2, 0)
    links = linked(plates)
    assert links.is_fast[objects_of(links, stars, 0)].tolist() == [is_found] * 2


def test_stars_on_either_side_of_an_edge_do_not_make_fast_stars():
    sky = Sky.of(15, (1, 1), 2000)
    plates, stars = sky.plates((1920.0, 2000.0))
    first, second = (sky.place_deg[star, 0] for star in stars)
    # The second plate reaches further than the first, and lacks the stars just within its edge.
    plates = [some_rows(plates[0], first < 0.9), some_rows(plates[1], np.abs(second - 0.89) > 0.01)]
    assert linked(plates).is_fast.sum() <= 1


def test_plates_of_one_date_are_not_searched_for_fast_stars(monkeypatch):
    monkeypatch.setattr(fast, "unlinked_by_date", None)
    assert not linked(Sky.of(16, (2, 2), 100).plates(spurious=0.1)[0]).is_fast.any()


@pytest.mark.long
@pytest.mark.parametrize("years", [(2000.0,), THREE_DATES])
def test_time_and_memory_are_linear_in_the_number_of_plates(years):
    seconds, bytes_an_image = [], []
    for side in (4, 12):
        plates, stars = Sky.of(17, (side, side), 1000).plates(years, spurious=0.02)
        start = time.process_time()
        links = linked(plates)
        seconds.append((time.process_time() - start) / len(plates))
        tracemalloc.start()
        linked([replace(plate) for plate in plates])
        bytes_an_image.append(tracemalloc.get_traced_memory()[1] / sum(map(len, plates)))
        tracemalloc.stop()
        assert max(mistakes(links, stars)) < 0.002
    assert seconds[1] < 2.5 * seconds[0]
    assert bytes_an_image[1] < 75  # 150 MB for 1,000 plates of 2,000 images
