"""Reading settings, the order in which their sources override each other, and bad settings."""

from pathlib import Path

import pytest

from astroplate import InputError
from astroplate.notation.yaml_text import Entry, read_entries
from astroplate.settings import Request, as_text
from astroplate.settings.sources import entries_of
from tests.support.paths import ROOT


def load(tmp_path, text, header=(), **overrides):
    (tmp_path / "config.yaml").write_text(text)
    return Request.of(tmp_path / "config.yaml", entries_of(overrides, "--set")).settings(header)


def test_yaml_does_not_retype_values(tmp_path):
    (tmp_path / "a.yaml").write_text("ra: 12:30:45\nplate: 0123\ntol: 1e-3\nsite: NO\nnone: null")
    values = [entry.value for entry in read_entries(tmp_path / "a.yaml")]
    assert values == ["12:30:45", "0123", "1e-3", "NO", None]


@pytest.mark.parametrize(
    ("ra", "ra_deg"), [("12:30:45", 187.6875), ("05:30:45", 82.6875), ("05:30:45.0", 82.6875)]
)
def test_unquoted_sexagesimal(tmp_path, ra, ra_deg):
    text = f"plate:\n  centre: [{ra}, -00:30:00.0]\n  scale: 1e-3\nsite:\n  latitude: -00:30:00.0"
    settings = load(tmp_path, text)
    assert (settings.plate.centre.ra_deg, settings.plate.centre.dec_deg) == (ra_deg, -0.5)
    assert (settings.plate.scale, settings.site.latitude) == (0.001, -0.5)


def test_longitude_and_latitude_take_letters(tmp_path):
    site = load(tmp_path, "site: {longitude: 116d51m48s W, latitude: 33d24m24s}").site
    assert (site.longitude, site.latitude) == pytest.approx((-116.86333, 33.40667), abs=1e-5)


def test_the_header_beats_the_config_and_the_command_line_beats_both(tmp_path):
    header = [Entry("scale", "2", ""), Entry("time", "unknown", ""), Entry("observer", "N.", "")]
    settings = load(
        tmp_path, "plate: {scale: 1, time: 1900}\nmodel: ten", header, plate={"time": 1950}
    )
    assert (settings.model, settings.plate.scale, settings.plate.time.julian_year) == (
        "ten",
        2,
        1950,
    )


def test_paths_are_relative_to_the_config(tmp_path):
    assert Path(load(tmp_path, "catalog: {file: a.csv}").catalog.file) == tmp_path / "a.csv"
    assert load(tmp_path, "catalog: {file: hipparcos}").catalog.file == "hipparcos"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "model: six\nfit: {clipp: 4}",
            "line 2: there is no setting 'fit.clipp'. Did you mean 'fit.clip'",
        ),
        ("time: 1950", "Did you mean 'plate.time'"),
        ("catalog: gaia.csv", "is a section.*catalog.file"),
        ("fit: {clip: -1}", "fit.clip: -1 is out of range"),
        ("weather: {humidity: 60}", "0 to 1"),
        ("projection: gnomic", "Did you mean 'gnomonic'"),
        ("model: six\nmodel: ten", "line 2: 'model' is set twice"),
        ("model: [six", "not valid YAML"),
        ("- six", "key: value"),
        ("a: &a {b: *a}", "nested too deeply"),
        ("format: 99", "upgrade"),
    ],
)
def test_a_bad_config_names_its_line_and_the_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_recorded_settings_read_back(tmp_path):
    settings = load(
        tmp_path, "plate: {time: 1975-01-18T22:10, centre: 130.1 -0.5 B1950}\nfit: {clip: off}"
    )
    assert Request.of(None, entries_of(as_text(settings), "")).settings() == settings


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_every_example_config_loads(path):
    assert Request.of(path, []).settings() != Request().settings()


@pytest.mark.parametrize("clock", ["21:30", "2130"])
def test_a_header_with_the_date_and_the_clock_apart(clock):
    header = [Entry("date", "1905-12-18", ""), Entry("time", clock, "")]
    assert str(Request().settings(header).plate.time) == "1905-12-18T21:30:00"


def test_a_header_that_contradicts_itself():
    with pytest.raises(InputError, match="line 2: 'time' is set twice"):
        Request().settings([Entry("time", "1905", "line 1"), Entry("time", "1950", "line 2")])
