"""What the one reader settles, what it refuses, and that what we write reads back."""

import gzip
import io
import zipfile
from contextlib import suppress
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from astropy.table import Table
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from astroplate.catalogs.catalogue import catalogue_from
from astroplate.errors import InputError
from astroplate.notation import limits
from astroplate.notation.angles import format_dec, format_ra, parse_angle_deg
from astroplate.notation.times import parse_time
from astroplate.notation.yaml_text import read_entries
from astroplate.settings import Request
from astroplate.settings.schema import CatalogSettings
from astroplate.tables import Passport, read_table
from astroplate.tables.columns import Columns
from astroplate.tables.log import read_log
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import text_array
from astroplate.tables.writing import render
from tests.support.paths import SAMPLES
from tests.support.saved_forms import BYTE_FORMS, TABLE_FORMS

WITH_FILES = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
PLATE = SAMPLES / "simulated_pleiades_1905.csv"


@pytest.fixture
def read(tmp_path):
    def columns(data, **passport):
        (tmp_path / "t").write_bytes(data.encode() if isinstance(data, str) else data)
        return Columns.of(read_table(tmp_path / "t", Passport(**passport)), Passport(**passport))

    return columns


@pytest.mark.parametrize("page", ["cp1251", "koi8-r", "cp866"])
@pytest.mark.parametrize(
    "names", [["Звезда 1", "Звезда 2"], ["комета", "опорная"], ["ВЕГА", "МИЦАР"]]
)
def test_cyrillic_ids_in_each_code_page(read, page, names):
    text = "id,x,y\n" + "".join(f"{name},1,2\n" for name in names)
    assert read(text.encode(page)).text("id").tolist() == names


def test_western_letters_and_a_degree_sign(read):
    assert read("id,x,y\nMüller,1,2\n".encode("cp1252")).text("id")[0] == "Müller"
    for page in ("cp1251", "cp1252", "koi8-r", "cp866"):
        assert read("id,dec\na,12°30'00\n".encode(page)).degrees("dec")[0] == 12.5


def test_too_few_letters_to_tell_the_code_page(read):
    data = "id,x,y\na,3,4\nд1,1,2\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 3: this may be .* plate\.encoding"):
        read(data)
    assert read(data, encoding="cp1251").text("id")[1] == "д1"
    assert read(b"# encoding: koi8-r\n" + data).text("id")[1] == "Д1"


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,ra,dec\n,mm,mm,h,deg\na,1,2,12.5125,-0.5\n",
        "id;x;y;ra;dec\n#;[mm];[mm];[h];[deg]\n---;---;---;---;---\na;1;2;12,5125;-0,5\n",
        "id   x   y      ra   dec\n    mm  mm       h   deg\na    1   2 12.5125  -0.5\n",
        "id x y RA (h) Dec (deg)\na 1 2 12.5125 -0.5\n",
        "id x y ra dec\na 1 2 12 30 45 -00 30 00\nb 3 4\n",
        "id      x  y  ra        dec\nHIP 1   1  2  12 30 45  -00 30 00\nb       3  4\n",
        "| id | x | y | RA (J2000) | Dec (J2000) |\n|---|---|---|---|---|\n"
        "| a | 1 | 2 | 12ʰ30ᵐ45ˢ.0 | −0°30′00″ |\n",
        "id  x  y  ra        dec\n          h  m  s    d  m  s\na   1  2  12 30 45  -00 30 00\n",
        "id,x,y,ra [d:m:s],dec [град]\na,1,2,187:41:15,-0.5\n",
        "12:30:45.0 -00:30:00 1 2\n",
        "1 2 12:30:45.0 -00:30:00 note\n",
    ],
)
def test_units_and_angles_as_they_are_laid_out(read, text):
    columns = read(text)
    assert (columns.numbers("x")[0], columns.numbers("y")[0]) == (1, 2)
    assert np.degrees(columns.positions_rad())[:, 0] == pytest.approx([187.6875, -0.5])


def test_a_blank_in_aligned_columns_shifts_nothing(read):
    columns = read("id  x  y   mag  colour\na   1  2  10.5     0.6\nb   3  4           0.9\n")
    assert columns.numbers("colour").tolist() == [0.6, 0.9]


def test_no_names_with_a_passport(read):
    text = "Plate 12\n\na 1,5 2,5\nb 3,5 4,5\n"
    assert read(text, columns={"x": "2", "y": "3"}).numbers("x").tolist() == [1.5, 3.5]


def test_a_comma_that_may_part_thousands(read):
    with pytest.raises(InputError, match=r"line 3.*thousands"):
        read('x,y\n999.5,1\n"1,234",2\n').numbers("x")


def test_what_a_spreadsheet_makes_of_angles_and_dates(read):
    book, out = openpyxl.Workbook(), io.BytesIO()
    sheet = book.create_sheet("Plate 7")
    sheet.append(["id", "ra", "dec", "time"])
    sheet.append([17, time(12, 30, 45), timedelta(hours=45.5), datetime(1975, 1, 18, 22, 5)])
    book.save(out)
    columns = read(out.getvalue())
    assert np.degrees(columns.positions_rad())[:, 0] == pytest.approx([187.6875, 45.5])
    assert (columns.text("id")[0], columns.text("time")[0]) == ("17", "1975-01-18T22:05:00")
    with pytest.raises(InputError, match="2 Plate 7"):
        read(out.getvalue(), table="Plate 8")


@pytest.mark.parametrize(
    "text",
    [
        *("18.01.1975 22:04:48", "1975 Jan 18.92", "1975 01 18.92", "18-Jan-1975 22:04:48 UT"),
        *("January 18, 1975 10:04:48 PM", "18/01/1975 22h04m48s", "1/18/1975 22:04:48"),
        *("19750118T220448Z", "1975-01-19 01:04:48 UTC+3", "1975-01-18T17:04:48−05:00"),
        *("JD 2442431,42", "MJD42430.92", "1975.01.18 22:04:48", "18.I.1975 22:04:48"),
    ],
)
def test_one_time_in_many_hands(text):
    assert str(parse_time(text)) == "1975-01-18T22:04:48"


def test_day_and_month(read):
    def times(text, **passport):
        return [str(parse_time(cell)) for cell in read(text, **passport).text("time")]

    one = "id,date,time\na,03/04/1975,22:10\n"
    with pytest.raises(ValueError, match=r"1975-03-04 or 1975-04-03.*plate\.date_order"):
        times(one)
    assert times(one, date_order="mdy") == ["1975-03-04T22:10:00"]
    assert times(one + "b,13/04/1975,23:00\n")[0] == "1975-04-03T22:10:00"
    header = read(
        "# DATE-OBS = '03/04/75'\n# UT = 22:00\n# EXPTIME = 1200\nx,y\n1,2\n"
    ).table.header
    assert header[-1].value == "1975-04-03T22:10:00"


@given(st.datetimes(datetime(1600, 1, 1), datetime(2600, 1, 1)))
def test_written_times_read_back(when):
    when = when.replace(microsecond=0)
    for form in ("%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%Y %b %d %Hh%Mm%Ss", "%B %d, %Y %X"):
        assert str(parse_time(when.strftime(form))) == when.isoformat()


@given(st.floats(0, 359.999), st.floats(-90, 90))
def test_written_angles_read_back(ra, dec):
    for marks in (("{}:{}:{}",) * 2, ("{} {} {}",) * 2, ("{}h{}m{}s", "{}°{}′{}″")):
        texts = [
            m.format(*a.split(":"))
            for m, a in zip(marks, (format_ra(ra), format_dec(dec)), strict=True)
        ]
        assert parse_angle_deg(texts[0], hours=True) == pytest.approx(ra, abs=3e-8)
        assert parse_angle_deg(texts[1], hours=False) == pytest.approx(dec, abs=2e-8)


@settings(max_examples=400)
@given(st.text("0123456789 .,:/-+TZJBMDhmsJan°′″e", max_size=24) | st.text(max_size=8))
def test_any_text_is_a_finite_value_or_is_refused(text):
    for parse in (lambda: parse_time(text).jd, lambda: parse_angle_deg(text, hours=True)):
        with suppress(ValueError):
            assert np.isfinite(parse())


IDS = st.text(st.characters(categories="LNPS") | st.sampled_from("=+-@'\" ,#"), min_size=1)


@WITH_FILES
@given(st.lists(IDS.filter(lambda name: name == name.strip()), min_size=1, max_size=4))
@example(["0", "mean", "TOTAL"])
def test_any_ids_read_back_from_csv(read, tmp_path, ids):
    x = Column(-1.5 - np.arange(len(ids)), decimals=2)
    data = render(
        ResultTable({"id": Column(text_array(ids)), "x": x, "y": x}, {}), tmp_path / "t.csv"
    )
    assert read(data).text("id").tolist() == ids
    assert read(data).numbers("x").tolist() == x.values.tolist()


@WITH_FILES
@given(st.data())
def test_any_bytes_give_a_table_or_our_own_error(read, data):
    save = data.draw(st.sampled_from([*BYTE_FORMS.values(), *TABLE_FORMS.values()]))
    whole = save("# time: 1950\nid,x,y,ra,dec\na,1.5,2.5,12:30:45,-00:30:00\nb,3.5,4.5,,\n")
    # As shares of the length, because a workbook's length varies with the time stamp inside it.
    start, end = sorted(len(whole) * data.draw(st.integers(0, 1000)) // 1000 for _ in "ab")
    for damaged in (whole[:start] + data.draw(st.binary(max_size=12)) + whole[end:], whole[start:]):
        with suppress(InputError):
            columns = read(damaged)
            assert len(columns.numbers("x")) == len(columns.positions_rad()[0]) > 0


@pytest.mark.parametrize("suffix", [".csv", ".fits", ".ecsv", ".vot"])
def test_a_users_text_stays_text(cli, tmp_path, suffix):
    ids = ["=1+1", "Комета Ёж"]
    text = PLATE.read_text().replace("asteroid", ids[0]).replace("comet", ids[1])
    (tmp_path / "пластинка.csv").write_text(text)
    assert cli("reduce", "пластинка.csv", "--model", "six", "-o", "out" + suffix).code == 0
    assert set(ids) <= set(read_table("out" + suffix).text("id").tolist())
    if suffix == ".csv":
        written = (tmp_path / "out.csv").read_text()
        assert ("\n'=1+1," in written, ",-" in written, "'-" in written) == (True, True, False)
    else:
        assert ids[1] in Table.read("out" + suffix)["id"].tolist()


def test_limits(read, tmp_path):
    zeros, packed = bytes(65 * limits.MB), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=6) as archive:
        archive.writestr("sheet", zeros)
    for data, phrase in (
        (gzip.compress(zeros, 6), "unpacks to over"),
        (packed.getvalue(), "unpacks to over"),
        ("x,y\n" + "1" * 1_000_001, "line 2: it is over the limit"),
        ("x,y" + ",z" * 5000 + "\n1,2\n", "5000 columns"),
    ):
        with pytest.raises(InputError, match=phrase):
            read(data)
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="2048 MB"):
        read_table(tmp_path / "huge")
    levels = (
        f"a{k + 1}: &a{k + 1} {{{', '.join(f'{c}: *a{k}' for c in 'bcdefghij')}}}" for k in range(7)
    )
    for text, phrase in (
        ("\n".join(["a0: &a0 [1, 2, 3]", *levels]), "aliases"),
        ("a: " + "[" * 2000, "nested"),
        ("a: &a {b: *a}", "nested"),
    ):
        (tmp_path / "c.yaml").write_text(text)
        with pytest.raises(InputError, match=phrase):
            read_entries(tmp_path / "c.yaml")


def test_decimal_commas_do_not_reach_the_result(cli, tmp_path):
    plate = SAMPLES / "simulated_zeiss/five_stars.csv"
    (tmp_path / "p.csv").write_bytes(TABLE_FORMS["semicolons"](plate.read_text()))
    saved, clean = (cli("reduce", path, "--model", "six").out for path in ("p.csv", plate))
    assert saved == clean


@pytest.mark.parametrize(
    "text",
    [
        "plate,date,UT,temperature [F],pressure [mmHg]\na,18.01.1975,22h10m,10.4,760\n",
        "plate,date,time (UTC+3),temp [K],pressure\na,1975-01-19,01:10,261.15,1013.25\n",
        "plate,date,time,temperature [°C],pressure\na,1975-01-18,22 10,-12,1013.25\n",
    ],
)
def test_a_logs_clock_and_units(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    found = Request().with_log(tmp_path / "log.csv", read_log).settings((), tmp_path / "a")
    assert str(found.plate.time) == "1975-01-18T22:10:00"
    weather = found.weather.temperature, found.weather.pressure
    assert weather == pytest.approx((-12, 1013.25), abs=5e-4)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("id,time [MSK]\na,1975-01-19 01:10\n", "UTC"),
        ("id,time\na,27412.92\n", "line 2.*MJD"),
        ("x,y\n1,10.125\n2,20.250\n3,30.375\n4,4", "line 5.*ends in the middle"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, phrase):
    with pytest.raises(InputError, match=phrase):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "# Equinox 1950.0\nra,dec\n10,20\n",
        "Reference stars, equinox B1950\nra,dec\n10,20\n\nIvanov\n",
        "ra;dec;equinox\n10;20;B1950\nИзмерял: Иванов\n",
        "RA(1950),Dec(1950)\n10,20\n",
    ],
)
def test_an_equinox_however_it_is_stated(read, text):
    assert catalogue_from(read(text), CatalogSettings(), 1960).frame == "fk4"


def test_closed_standard_output(cli, monkeypatch):
    monkeypatch.setattr("sys.stdout", None)
    cli("forecast", "reduction").refused(2, "-o")


def test_a_whole_row_of_words_is_no_closing_remark(tmp_path):
    rows = "plate time observer\nalpha 1975-01-18 Pulkovo\nbeta 1975-01-19 Pulkovo\n"
    (tmp_path / "log.txt").write_text(rows + "Copied from the book\n")
    assert [plate.name for plate in read_log(tmp_path / "log.txt").plates] == ["alpha", "beta"]


def test_a_votable_saved_as_utf16(read, tmp_path):
    data = render(ResultTable({"x": Column(np.array([1.5, 2.5]))}, {}), tmp_path / "t.vot")
    assert read(data.decode().encode("utf-16")).numbers("x").tolist() == [1.5, 2.5]
