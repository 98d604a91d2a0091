"""The first positions of simulated plates, and their errors, against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table, vstack

import astroplate
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import InputError, UntrustedError
from astroplate.messages import Notes
from astroplate.overlap.placement.catalogue_stars import with_catalogue_stars
from astroplate.overlap.placement.neighbours import missing_ties
from astroplate.overlap.placement.placing import place_plates
from astroplate.plate.input.exposures import read_exposures
from astroplate.settings import Request
from tests.support import mosaics
from tests.support.cameras import ZEISS
from tests.support.overlap import THREE_DATES, simulate
from tests.support.overlap_score import ARCSEC, angles, vectors
from tests.support.wide_lenses import WideLens

HINTS = ("centre", "scale", "time")


def place(sources, catalogue, folder=None, config=""):
    """Place the plates. Tables are written to any `folder`, so that they have names."""
    request = Request.of(None, [])
    if folder:
        (folder / "config.yaml").write_text(config or "match: {blind: false}")
        request, tables, sources = Request.of(folder / "config.yaml", []), sources, []
        for n, table in enumerate(tables):
            sources.append(folder / f"p{n}.ecsv")
            table.write(sources[-1], overwrite=True)
    exposures = [one for source in sources for one in read_exposures(source, request)]
    notes = Notes()
    return *place_plates(exposures, CatalogueLoader(catalogue), notes), notes


def misses(placed, truth):
    """Return the RMS miss on one axis in arcseconds, and its mean square over the variance."""
    squares = np.sum((placed.direction - truth) ** 2, axis=1) / 2
    return np.sqrt(squares.mean()) / ARCSEC, np.mean(squares / placed.variance)


def checked(survey, header=HINTS, tables=None):
    """Place a survey, check that no pair is false, and return each plate with its `misses`."""
    placed, ties, notes = place(tables or survey.tables(header=header), survey.catalogue)
    assert len(placed) == len(survey.plates)
    assert notes.warnings == []
    for one, plate in zip(placed, survey.plates, strict=True):
        if (pairing := one.pairing) and pairing.method != "rows":
            assert np.array_equal(survey.listed[pairing.catalogue_rows], plate.star[pairing.rows])
    for a, rows_a, b, rows_b in ties:
        assert np.array_equal(survey.plates[a].star[rows_a], survey.plates[b].star[rows_b])
    truths = [survey.stars.seen(plate.year, plate.star) for plate in survey.plates]
    return placed, *np.transpose([misses(*both) for both in zip(placed, truths, strict=True)])


@pytest.mark.parametrize("centre", [(0.0, 10.0), (0.0, 90.0)])
def test_plates_are_placed_by_their_own_stars(centre):
    placed, miss, chi2 = checked(simulate(1, grid=(2, 2), centre=centre, listed_per_plate=20))
    assert all(plate.pairing for plate in placed)
    assert miss.max() < 1
    assert 0.5 < chi2.mean() < 2


@pytest.mark.long
@pytest.mark.parametrize("listed", ["brightest", "random"])
@pytest.mark.parametrize("header", [HINTS, ()])
def test_the_grid_is_placed_with_or_without_hints(header, listed):
    _, miss, chi2 = checked(simulate(1, listed=listed), header)
    assert miss.max() < 2
    assert 0.5 < chi2.mean() < 2


@pytest.mark.long
def test_errors_allow_for_a_cubic_that_twelve_stars_cannot_fit():
    _, _, chi2 = checked(simulate(1, grid=(6, 6), overlap=0.0, degree=3, stars_per_plate=200))
    assert 0.7 < chi2.mean() < 1.4


@pytest.mark.long
def test_errors_grow_along_a_strip_as_the_misses_do():
    found = [checked(simulate(seed, grid=(10, 1), listed_on=(0, -1))) for seed in range(1, 5)]
    quoted = np.mean([[plate.variance.mean() for plate in placed] for placed, _, _ in found], 0)
    assert quoted[4:6].min() > 20 * quoted[[0, -1]].max()
    assert max(miss.max() for _, miss, _ in found) < 30  # a tenth of the spacing of the stars
    assert 0.4 < np.mean([chi2 for _, _, chi2 in found]) < 2.5


def test_a_small_overlap_attaches_a_plate_of_another_date_with_no_hints():
    options = {"years": THREE_DATES, "mixed_dates": True, "rotation_deg": 180}
    survey = simulate(2, grid=(2, 1), overlap=0.15, listed_on=(0,), **options)
    _, miss, chi2 = checked(survey, ("time",))
    assert miss[1] < 20
    assert chi2[1] < 4


def test_a_shallow_mirrored_plate_of_another_scale_is_attached():
    survey = simulate(3, grid=(3, 1), listed_on=(0,))
    last = survey.plates[2]
    bright = last.mag < np.quantile(last.mag, 0.2)
    last.star, last.xy, last.mag = (
        last.star[bright],
        last.xy[bright] * [-0.01, 0.01],
        last.mag[bright],
    )
    placed, miss, chi2 = checked(survey, ())
    assert placed[2].layout.mirrored != placed[1].layout.mirrored
    assert miss[2] < 20
    assert chi2[2] < 4


@pytest.mark.long
def test_a_group_is_matched_as_a_whole():
    survey = simulate(2, grid=(3, 3), listed_per_plate=2, stars_per_plate=200)
    assert max(np.isin(plate.star, survey.listed).sum() for plate in survey.plates) < 5
    _, miss, chi2 = checked(survey)
    assert miss.max() < 10
    assert chi2.mean() < 3


def test_a_group_is_placed_by_two_named_stars_on_each_plate():
    survey, tables = simulate(4, grid=(2, 2), overlap=0.3, stars_per_plate=200), []
    for plate in survey.plates:
        table, is_blank = survey.table(plate, header=()), np.arange(len(plate.star)) >= 2
        ra, dec = angles(survey.stars.direction[plate.star])
        table["ra"], table["dec"] = (
            MaskedColumn(ra, mask=is_blank),
            MaskedColumn(dec, mask=is_blank),
        )
        tables.append(table)
    survey.catalogue = None
    placed, miss, chi2 = checked(survey, tables=tables)
    assert [len(plate.pairing.rows) for plate in placed] == [2] * 4
    assert miss.max() < 10
    assert chi2.mean() < 3


@pytest.mark.long
def test_untied_plates_and_groups_are_named_once_and_left_out(tmp_path):
    small = {"stars_per_plate": 100}
    home = simulate(1, grid=(2, 1), listed_per_plate=20, **small)
    pair = simulate(2, grid=(2, 1), centre=(10, -40), **small)
    lone = simulate(3, grid=(1, 1), centre=(200, -10), **small)
    tables = [*lone.tables(), *home.tables(), *pair.tables()]
    placed, _, notes = place(tables, home.catalogue, tmp_path)
    assert [plate.source[-7:] for plate in placed] == ["p1.ecsv", "p2.ecsv"]
    group, single = notes.warnings
    assert "p3.ecsv, " in group and "p4.ecsv, which match each other" in group
    assert "p0.ecsv, which shares no stars" in single and "add a plate" in single


def test_hot_pixels_do_not_tie_plates_of_different_fields(tmp_path):
    home, other = (simulate(seed, grid=(1, 1), stars_per_plate=60) for seed in (1, 2))
    x, y = np.random.default_rng(0).uniform(0, 4000, (2, 25))
    hot = Table({"id": 1000 + np.arange(25), "x": x, "y": y, "mag": np.linspace(13, 14, 25)})
    tables = [vstack([survey.tables()[0], hot]) for survey in (home, other)]
    tables[1].meta["centre"] = "10 -40"
    placed, _, notes = place(tables, home.catalogue, tmp_path)
    assert len(placed) == 1
    assert "p1.ecsv" in notes.warnings[0]


def test_nothing_placed_is_an_error_with_the_cause(tmp_path):
    survey = simulate(1, grid=(1, 1), stars_per_plate=40)
    with pytest.raises(UntrustedError, match=r"no plate can be placed.*no match with"):
        place(survey.tables(), simulate(2, grid=(1, 1)).catalogue[:4], tmp_path)
    with pytest.raises(InputError, match="give a rough --centre"):
        place(survey.tables(header=()), None, tmp_path)


def test_a_warning_of_every_plate_is_given_once(tmp_path):
    survey = simulate(1, grid=(2, 2), years=(2000.0,), listed_per_plate=20, stars_per_plate=100)
    _, _, notes = place(survey.tables(header=("centre", "scale")), survey.catalogue, tmp_path)
    (warning,) = notes.warnings
    assert warning.startswith("the plate has no date")


def test_a_fisheye_gets_its_own_projection():
    lens = WideLens("equisolid", 150, (-0.02, 0.0, 0.0))
    table, truth, _ = lens.frame(np.random.default_rng(1), 200, 100)
    (placed,), _, _ = place([table], None)
    squares = np.sum((placed.direction[200:] - truth) ** 2, axis=1) / 2
    assert placed.layout.plane.projection.name != "gnomonic"
    assert np.sqrt(np.median(squares)) < 0.3 * placed.layout.scale_rad
    assert 0.4 < np.mean(squares / placed.variance[200:]) < 2.5


def test_a_camera_file_places_a_plate_with_three_stars(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "camera.yaml"
    astroplate.calibrate(ZEISS.plates(rng, 4, 100), output=path)
    table, truth = ZEISS.plate(rng, 3, 100)
    (placed,), _, _ = place([table], None, tmp_path, f"camera: {{file: {path}}}")
    miss, chi2 = misses(placed, vectors(*truth.T))
    assert miss < 2  # The distortion alone reaches 6″.
    assert chi2 < 3


def test_a_chip_without_stars_is_placed_by_the_layout(tmp_path):
    mosaic = mosaics.simulate(1, poor={1: 0, 4: 2})
    placed, _, _ = place([mosaic.write_tables(tmp_path / "mosaic.fits")], mosaic.catalogue)
    assert placed[1].pairing is None
    assert len(placed[4].pairing.rows) == 2
    miss, chi2 = misses(placed[1], vectors(*mosaic.truth[1].T))
    assert miss < 3
    assert chi2 < 4


@pytest.fixture(scope="module")
def two_plates():
    survey = simulate(5, grid=(2, 1), listed_per_plate=30)
    return survey, checked(survey)[0]


def test_a_single_star_is_paired_by_position_unless_it_is_a_target(two_plates):
    survey, (placed, _) = two_plates
    row, star = placed.pairing.rows[:1], placed.pairing.catalogue_rows[:1]
    loader, bare = CatalogueLoader(survey.catalogue[star]), replace(placed, pairing=None)
    assert np.array_equal(with_catalogue_stars(bare, loader).pairing.rows, row)

    measures = placed.exposure.measures
    measures = replace(measures, is_target=np.arange(len(measures)) == row[0])
    marked = replace(bare, exposure=replace(placed.exposure, measures=measures))
    assert with_catalogue_stars(marked, loader) is marked


@pytest.mark.parametrize("is_indexed", [False, True])
def test_missed_stars_join_the_pairs_that_a_plate_has(
    two_plates, is_indexed, tmp_path, monkeypatch
):
    survey = two_plates[0]
    monkeypatch.setattr(astroplate.catalogs.loader, "LARGE_FILE_BYTES", 0 if is_indexed else 1e9)
    config = f"catalog: {{file: {survey.write(tmp_path).catalogue}}}\ncache: {tmp_path}"
    (placed,), _, _ = place(survey.tables()[:1], None, tmp_path, config)
    whole, loader = placed.pairing, CatalogueLoader()
    assert with_catalogue_stars(placed, loader) is placed
    half = replace(whole, rows=whole.rows[::2], found=whole.found[::2])
    again = with_catalogue_stars(replace(placed, pairing=half), loader).pairing
    assert np.array_equal(again.rows, whole.rows)
    assert np.array_equal(again.stars.id, whole.stars.id)


@pytest.mark.parametrize("error_arcsec", [0.3, 3, 30])
def test_an_unrelated_catalogue_gives_no_pairs_by_position(two_plates, error_arcsec):
    placed = two_plates[1][0]
    variance = np.full(len(placed.variance), (error_arcsec * ARCSEC) ** 2)
    bare = replace(placed, pairing=None, variance=variance)
    unrelated = simulate(6, grid=(2, 1), listed_per_plate=500).catalogue
    assert with_catalogue_stars(bare, CatalogueLoader(unrelated)) is bare


def test_plates_that_should_share_objects_are_tied_by_pattern(two_plates):
    survey, (first, second) = two_plates
    ours, theirs = (plate.star for plate in survey.plates)
    assert missing_ties([first, second], [ours, theirs]) == []
    shifted = replace(second, standard=second.standard + 40 * ARCSEC)
    ((a, rows_a, b, rows_b),) = missing_ties([first, shifted], [ours, theirs + ours.max() + 1])
    assert (a, b) == (0, 1)
    assert np.array_equal(ours[rows_a], theirs[rows_b])
    assert len(rows_a) > 0.9 * np.isin(ours, theirs).sum()
