"""Tables, coordinates, images, logs and cameras that are given in memory."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from astropy.wcs import WCS

import astroplate
from astroplate.api.arguments import as_list, request_of
from astroplate.catalogs.catalogue import read_catalogue
from astroplate.plate.input.exposures import read_single_exposure
from astroplate.settings.schema import CatalogSettings
from astroplate.tables import read_table
from tests.support.paths import SAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")

RNG = np.random.default_rng(5)
X, Y = RNG.uniform(-900, 900, (2, 30))
TRUTH = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 40.0, "CRVAL2": 20.0})
TRUTH.wcs.cdelt = -2 / 3600, 2 / 3600
STARS = TRUTH.pixel_to_world(*(np.array([X, Y]) + RNG.normal(0, 0.05, (2, 30))))
CATALOGUE = Table({"ra": STARS.ra.deg, "dec": STARS.dec.deg})
HINTS = {"model": "six", "centre": (40, 20), "scale": 2, "time": 1990}


def exposure(plate, **settings):
    return read_single_exposure(plate, request_of(None, settings, {}, None, None)[0])


@pytest.fixture(scope="module")
def expected():
    return astroplate.reduce(Table({"x": X, "y": Y}), catalog=CATALOGUE, **HINTS)


@pytest.mark.parametrize(
    "plate",
    [
        np.column_stack([X, Y]),
        np.array([X, Y]),
        (X, Y),
        (X * u.pix, Y * u.pix),
        (X.tolist(), Y.tolist()),
        list(zip(X, Y, strict=True)),
        {"x": X, "y": Y},
        np.rec.fromarrays([X, Y], names="x,y"),
        QTable({"x": X * u.mm, "y": (Y * u.mm).to(u.um)}),
        fits.table_to_hdu(Table({"x": X, "y": Y})),
    ],
    ids=lambda plate: type(plate).__name__,
)
def test_plain_coordinates_are_one_plate(plate):
    assert exposure(plate).measured_xy == pytest.approx(np.column_stack([X, Y]), abs=1e-9)
    assert len(as_list(plate)) == 1
    assert len(as_list([plate, plate])) == 2


@pytest.mark.parametrize(
    "catalog",
    [STARS, STARS.galactic, QTable({"place": STARS}), (STARS.ra, STARS.dec.to(u.rad))],
    ids=["SkyCoord", "galactic", "column", "pair"],
)
def test_arrays_and_a_skycoord_give_the_reduction_of_tables(expected, catalog):
    found = astroplate.reduce((X, Y), catalog=catalog, **HINTS)
    for name in ("ra", "dec"):
        assert np.abs(found[name] - expected[name]).max() < 1e-8


@pytest.mark.parametrize(
    ("plate", "message"),
    [
        (np.ones((30, 3)), r"shape \(30, 3\) is not clear"),
        (np.ones((2, 2)), "not clear"),
        (X, "not clear"),
        (np.ones((30, 30, 3)), "mean of its colours"),
        (["a.csv", "b.csv"], "one input here"),
        ((X, Y[:5]), "equal length"),
        (42, "must be a path or a table"),
        (fits.HDUList([fits.PrimaryHDU()]), "one of its HDUs"),
        (fits.PrimaryHDU(), "holds no pixels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unclear_plate_is_refused(plate, message):
    with pytest.raises(astroplate.InputError, match=message):
        astroplate.reduce(plate)


def test_an_image_is_no_catalogue():
    with pytest.raises(astroplate.InputError, match="where a table is needed"):
        astroplate.reduce((X, Y), catalog=np.ones((20, 20)))


@pytest.mark.parametrize(
    ("frame", "name"),
    [("icrs", "icrs"), ("galactic", "icrs"), (FK5(equinox="J1975"), "fk5"), (None, "fk4")],
    ids=["icrs", "galactic", "fk5", "fk4"],
)
def test_a_skycoord_brings_its_motions_and_its_epoch(frame, name):
    pm = RNG.normal(0, 200, (2, 30)) * u.mas / u.yr
    place = {"ra": STARS.ra, "dec": STARS.dec}
    stars = SkyCoord(**place, pm_ra_cosdec=pm[0], pm_dec=pm[1], obstime="J1980", frame=name)
    plain = QTable(place | {"pmra": pm[0], "pmdec": pm[1]})
    found = read_catalogue(
        stars.transform_to(frame) if frame else stars, CatalogSettings(), 1900
    ).stars
    expected = read_catalogue(plain, CatalogSettings(frame=name, epoch=1980), 1900).stars
    assert np.abs(found.direction - expected.direction).max() < 1e-11
    assert np.abs(found.motion - expected.motion).max() < 1e-11
    assert found.epoch_year == pytest.approx(1980)


def test_an_fk4_catalogue_of_another_equinox_is_precessed():
    pm = np.full(30, 100) * u.mas / u.yr
    old = SkyCoord(STARS.ra, STARS.dec, pm_ra_cosdec=pm, pm_dec=pm, frame=FK4(equinox="B1900"))
    table, new = read_table(old), old.transform_to(FK4(equinox="B1950"))
    assert table.numbers("ra") == pytest.approx(new.ra.deg, abs=1e-9)
    assert np.hypot(table.numbers("pmra"), table.numbers("pmdec")) == pytest.approx(100 * 2**0.5)
    assert table.numbers("ref_epoch") == pytest.approx(1900, abs=0.01)


def test_a_skycoord_with_motions_needs_an_epoch():
    pm = np.ones(30) * u.mas / u.yr
    with pytest.raises(astroplate.InputError, match="no epoch"):
        astroplate.reduce(
            (X, Y), catalog=SkyCoord(STARS.ra, STARS.dec, pm_ra_cosdec=pm, pm_dec=pm), **HINTS
        )


def test_a_plate_may_hold_its_reference_stars_as_a_skycoord():
    is_target = np.arange(30) == 29
    stars = SkyCoord(Masked(STARS.ra, is_target), Masked(STARS.dec, is_target))
    found = astroplate.reduce(QTable({"x": X, "y": Y, "star": stars}), model="six")
    assert found["role"][-1] == "target"
    assert SkyCoord(found["ra"], found["dec"])[-1].separation(STARS[-1]) < 0.5 * u.arcsec


def test_the_meta_of_a_table_may_hold_astropy_values():
    meta = {
        "time": Time("1990-12-18T21:00").tt,
        "centre": SkyCoord(40, 20, unit="deg").galactic,
        "scale": 2000 * u.mas / u.pix,
        "temperature": 268.15 * u.K,
        "site": EarthLocation(30 * u.deg, 60 * u.deg, 75 * u.m),
        "other": STARS,
    }
    plain = {"time": "1990-12-18T21:00", "centre": "40 20 ICRS", "scale": 2, "temperature": -5}
    plain |= {"longitude": 30, "latitude": 60, "height": 75}
    found, expected = (exposure(Table({"x": X, "y": Y}, meta=m)) for m in (meta, plain))
    assert found.settings.site.height == pytest.approx(75)
    del (recorded := found.recorded_settings)["site.height"]
    assert recorded.items() < expected.recorded_settings.items()
    assert len(recorded) == len(expected.recorded_settings) - 1


def test_a_scale_and_an_error_are_converted_to_the_unit_of_x():
    given = {"plate.scale": 60 * u.arcsec / u.mm, "plate.measuring_error": 0.002 * u.mm}
    plate = exposure((X * u.um, Y * u.um), **given).settings.plate
    assert (str(plate.scale), str(plate.measuring_error)) == ("0.06", "2.0")
    assert exposure((X, Y), **given).settings.plate.scale == 60
    with pytest.raises(astroplate.InputError, match="but x is in pix"):
        exposure((X * u.pix, Y * u.pix), **given)
    with pytest.raises(astroplate.InputError, match="x has no unit"):
        exposure((X, Y), **{"plate.scale": 0.06 * u.arcsec / u.um})


def test_blanks_and_times_in_columns():
    table = read_table(
        QTable(
            {
                "mag": Masked([1.0, 2.0] * u.mag, [False, True]),
                "time": np.array(["1990-12-18T21:00", "NaT"], "datetime64[ns]"),
                "date": Time(["1990-12-18", "1990-12-19"]),
                "year": Time([1910.25, 1911], format="byear"),
            }
        )
    )
    assert np.isnan(table.numbers("mag")).tolist() == [False, True]
    assert table.text("time").tolist() == ["1990-12-18T21:00:00.000000000", ""]
    assert table.text("date").tolist() == ["1990-12-18", "1990-12-19"]
    assert table.text("year").tolist() == ["B1910.2500", "B1911.0000"]


def test_a_dataframe_keeps_its_long_ids_and_its_attrs():
    pandas = pytest.importorskip("pandas")
    ids = pandas.array([2**62 + 1, None], dtype="Int64")
    times = pandas.to_datetime(["1990-12-18T21:00+03:00", None])
    frame = pandas.DataFrame({"id": ids, "x": [1, 2], "y": [3, 4], "time": times}).set_index("id")
    frame.attrs["scale"] = 2 * u.arcsec
    table = read_table(frame)
    assert table.text("id").tolist() == [str(2**62 + 1), ""]
    assert table.text("time").tolist() == ["1990-12-18T18:00:00Z", ""]
    assert exposure(frame).settings.plate.scale == 2


def test_a_log_may_be_a_table(tmp_path):
    log = QTable({"plate": [tmp_path / "a.csv"], "pointing": STARS[:1].galactic})
    log["time"], log["temperature"] = Time(["1990-12-18T21:00"]).tt, [268.15] * u.K
    request = request_of(None, None, {}, None, log)[0]
    settings = request.settings((), request.plates([])[0])
    assert (str(settings.plate.time), settings.weather.temperature) == ("1990-12-18T21:00:00", -5)
    assert settings.plate.centre.ra_deg == pytest.approx(STARS[0].ra.deg)
    assert "log is not used" in str(read_single_exposure((X, Y), request).columns.warnings)


def test_the_dict_of_calibrate_is_a_camera(tmp_path):
    folder, path = SAMPLES / "simulated_zeiss", tmp_path / "camera.yaml"
    camera = astroplate.calibrate(folder / "plate1.csv", output=path)
    from_dict, from_file = (
        astroplate.reduce(folder / "five_stars.csv", camera=given) for given in (camera, path)
    )
    assert from_dict.pformat(-1, -1) == from_file.pformat(-1, -1)
    assert len(from_dict.meta["SHA256"]["the camera"]) == 64
    with pytest.raises(astroplate.InputError, match="the camera has no 'centre_x'"):
        astroplate.reduce(folder / "five_stars.csv", camera={"format": 1})


def test_an_image_in_memory_is_measured_as_its_file_is(tmp_path):
    rows, columns = np.indices((100, 120))
    pixels = np.random.default_rng(1).normal(100, 2, rows.shape)
    for x, y in ((20.3, 30.1), (80.6, 25.2), (60.1, 70.7), (100.2, 80.4)):
        pixels += 500 * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 6)
    hdu = fits.PrimaryHDU(pixels, TRUTH.to_header())
    hdu.header["DATE-OBS"] = "1990-12-18T21:00:00"
    hdu.writeto(path := tmp_path / "frame.fits")
    expected, ccd = astroplate.measure(path), CCDData.read(path, unit="adu")
    for image in (pixels, pixels * u.adu, hdu, ccd):
        assert astroplate.measure(image)["x"].tolist() == expected["x"].tolist()
    for image in (hdu, ccd):
        plate = exposure(image)
        assert str(plate.time) == str(exposure(path).time)
        assert plate.columns.table.keywords["CRVAL1"] == 40
    mask = columns > 90
    for image in (np.ma.array(pixels, mask=mask), Masked(pixels, mask), CCDData(ccd, mask=mask)):
        assert len(astroplate.measure(image)) == len(expected) - 1 == 3
