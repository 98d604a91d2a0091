"""The page and its downloads, through Flask's test client."""

import ast
import re
import string
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lxml import html

from astroplate.messages import Notes
from astroplate.ratan.transits import REASONS
from astroplate.settings import Request
from astroplate.settings.sources import parse_assignment
from astroplate.sky.bodies import BODIES
from astroplate.web import planner
from astroplate.web.app import create_app
from astroplate.web.fields import FORM_FIELDS
from astroplate.web.wording import WORDING
from tests.support.paths import ROOT, SAMPLES
from tests.support.web_form import SOURCES, command_for

SUN = {"object": "Sun", "date": "2024-06-21", "azimuth": "0"}
CRAB = SUN | {"object": "Crab", "position": "05:34:32 +22:00:52"}
SPOT = SUN | {"offset": "300 -220", "feature-time": "2024-06-21T09:00"}
CYRILLIC = re.compile("[а-я]")


def getter(*assignments):
    request = Request.of(None, map(parse_assignment, assignments))
    client = create_app(planner.Planner.of(request, Notes())).test_client()
    return lambda fields="", **more: client.get(
        "/", query_string=fields.lstrip("?") if isinstance(fields, str) else fields | more
    )


@pytest.fixture(scope="module")
def get():
    return getter()


def parsed(response):
    return html.fromstring(response.text)


def column(page, name):
    names = page.xpath("//table[@id='transits']//th/@data-column")
    cells = page.xpath(f"//table[@id='transits']//td[{names.index(name) + 1}]")
    return [cell.text_content() for cell in cells]


@pytest.mark.parametrize(
    "fields",
    [
        SUN | {"azimuth": "-24:24:12", "zone": "Europe/Moscow", "days": "2"},
        SUN | {"object": "Moon", "mode": "azimuth", "azimuth": "0,30", "clock": "ut1"},
        CRAB | {"mode": "tracking", "step": "30", "steps": "2", "refraction": "none"},
        CRAB | {"pmra": "900", "pmdec": "-700", "epoch": "1990", "humidity": "0.9"},
        SPOT | {"rotation": "differential", "temperature": "-20", "pressure": "900"},
        SUN | {"polar": "300 40", "feature-time": "2024-06-20", "refraction-constant": "60"},
        SUN | {"object": "Moon", "feature": "-11 -43"},
    ],
)
def test_the_page_and_its_csv_hold_the_table_of_the_command(cli, get, fields):
    printed = cli(*command_for(fields))
    assert printed.rows
    assert get(fields, format="csv").text == printed.out
    page = parsed(get(fields))
    for name in list(printed.rows[0])[1:]:
        if any(cells := [row[name] for row in printed.rows]):
            assert column(page, name) == cells


def test_the_efrat_layout_is_that_of_the_same_job(cli, get):
    job = (SAMPLES / "radio" / "sun_job.txt").read_text()
    fields = SUN | {"azimuth": "24,0,-24", "days": "2", "format": "efrat"}
    Path("job.txt").write_text(job)
    assert get(fields).text == cli("ratan-eph", "--efrat-job", "job.txt").out

    other = "refr -5 684 65\nsurf_detail pcr 300 -220 20240620\n"
    Path("job.txt").write_text(job.replace("format 1\n", other).replace("phys_par\n", ""))
    fields |= {"temperature": "-5", "pressure": "911.925", "refraction-constant": "65"}
    fields |= {"offset": "300 -220", "feature-time": "2024-06-20"}
    text = get(fields, columns="contacts", angles="sexagesimal").text
    assert text == cli("ratan-eph", "--efrat-job", "job.txt").out


def test_optional_columns_can_be_left_out(get):
    def names(columns):
        return get(SUN, columns=columns, format="csv").text.split("\n")[0].split(",")

    assert names("basic")[-1] == "altitude_rate"
    assert names(["basic", "contacts"])[-3:] == ["altitude_rate", "first_contact", "last_contact"]
    assert "radius" in names("disc") and "first_contact" not in names("disc")


def test_sexagesimal_angles_equal_the_decimal_ones(get):
    decimal, split = (parsed(get(SUN, azimuth="24", angles=a)) for a in ("degrees", "sexagesimal"))
    for name, factor in (("ra", 15), ("dec", 1), ("sidereal_time", 1), ("source_azimuth", -1)):
        parts = [abs(float(part)) for part in column(split, name)[0].split(":")]
        value = factor * (parts[0] + parts[1] / 60 + parts[2] / 3600)
        assert value == pytest.approx(float(column(decimal, name)[0]), abs=3e-6)


@pytest.mark.parametrize(
    ("russian", "plain"),
    [
        ({"object": " солнце", "date": "21.06.2024"}, {}),
        ({"zone": "МСК", "pressure": "905,5"}, {"zone": "Europe/Moscow", "pressure": "905.5"}),
        ({"azimuth": "7,5; −7,5"}, {"azimuth": "7.5,-7.5"}),
        ({"azimuth": "0:1:0,5"}, {"azimuth": "0,0.5,1"}),
        ({"azimuth": "7,5"}, {"azimuth": "7 5"}),
        ({"azimuth": "7,5;"}, {"azimuth": "7.5"}),
        ({"azimuth": "24°; 0°;"}, {"azimuth": "24,0"}),
        (CRAB | {"position": "053432,0 +220052"}, CRAB),
        (CRAB | {"position": "83.123456 22,012345"}, CRAB | {"position": "83.123456 22.012345"}),
        (CRAB | {"position": "83 22 В1950"}, CRAB | {"position": "83 22 B1950"}),
        (CRAB | {"position": "184 -5 галактические"}, CRAB | {"position": "184 -5 galactic"}),
        ({"feature": "20,5 -11,5"}, {"feature": "20.5 -11.5"}),
    ],
)
def test_russian_names_and_decimal_commas(get, russian, plain):
    answer = get(SUN | russian, format="csv")
    assert (answer.status_code, answer.text) == (200, get(SUN | plain, format="csv").text)


def test_days_with_no_transit_are_listed_with_their_reasons(get):
    fields = SUN | {"object": "Moon", "mode": "azimuth", "azimuth": "30,150,180", "days": "2"}
    rows = parsed(get(fields)).xpath("//table[@id='missing']/tbody/tr")
    assert [[cell.text for cell in row] for row in rows] == [
        ["2024-06-21", "150°, 180°", "Below the horizon"],
        ["2024-06-22", "30°", "No transit that day"],
        ["2024-06-22", "150°, 180°", "Below the horizon"],
    ]
    hidden = get(SUN, object="Луна", feature="180 0", lang="ru")
    assert hidden.status_code == 200 and "на невидимой стороне" in hidden.text


def test_the_disc_has_north_up_and_west_to_the_right(get):
    page = parsed(get(SPOT, azimuth="24,-24", row="2"))
    x, y, radius, pole_deg, beam_deg = (
        float(column(page, name)[1])
        for name in ("feature_x", "feature_y", "radius", "pole_angle", "beam_angle")
    )

    def centre(kind):
        (circle,) = page.xpath(f"//circle[@class='{kind}']")
        return np.array([float(circle.get("cx")), float(circle.get("cy"))])

    def position_angle_deg(right_down):
        return np.degrees(np.arctan2(*-right_down)) % 360

    assert centre("feature") == pytest.approx([100 * x / radius, -100 * y / radius], abs=0.02)
    assert position_angle_deg(centre("pole")) == pytest.approx(pole_deg, abs=0.02)
    (beam,) = page.xpath("//path[@class='beam']/@d")
    start, end = np.array(re.findall(r"[-\d.]+", beam), float).reshape(2, 2)
    assert (start + end) / 2 == pytest.approx(centre("feature"), abs=0.02)
    assert position_angle_deg(end - start) == pytest.approx(-beam_deg % 360, abs=0.02)


def test_every_link_keeps_the_whole_request(get):
    fields = SPOT | {"zone": "+03:00", "columns": ["basic", "disc"], "lang": "ru", "row": "1"}
    page, table = parsed(get(fields)), get(fields, format="csv").text
    english, _, csv, efrat, row = page.xpath("(//nav | //section)//a/@href")
    assert get(csv).text == table
    assert get(efrat).text == get(fields, format="efrat").text
    assert get(row.partition("#")[0]).text == get(fields).text
    assert get(english).text == get(fields, lang="en").text


@pytest.mark.parametrize(
    ("fields", "name", "words"),
    [
        (SUN | {"object": ""}, "object", "Name the object"),
        (SUN | {"object": "Sunn"}, "object", "no object “Sunn”"),
        (SUN | {"object": "Cолнце"}, "object", "Did you mean “Солнце”?"),  # with a Latin C
        (SUN | {"polar": "-300 40"}, "polar", "not negative"),
        (SPOT | {"feature-time": "1024-06-21"}, "feature-time", "from 1550"),
        (SUN | {"object": "x" * 5000}, "object", "at most 100"),
        (SUN | {"date": ""}, "date", "Give a date"),
        (SUN | {"date": "2024-02-30"}, "date", "a date that exists"),
        (SUN | {"date": "1550-01-02"}, "date", "DE440"),
        (SUN | {"days": "1" + "0" * 30}, "days", "whole number"),
        (SUN | {"azimuth": "nan"}, "azimuth", "Give numbers"),
        (SUN | {"azimuth": "0:30:1e-300"}, "azimuth", "5000 rows"),
        (SUN | {"azimuth": "120"}, "azimuth", "120° is out of range"),
        (SUN | {"mode": "tracking", "step": "inf"}, "step", "Give a number"),
        (SUN | {"mode": "tracking", "step": "40000"}, "step", "half a day"),
        (SUN | {"zone": "zone.tab"}, "zone", "not known"),
        (SUN | {"humidity": "60"}, "humidity", "0.6 for 60%"),
        (CRAB | {"object": "Sun"}, "position", "its own ephemeris"),
        (CRAB | {"position": "25:00:00 +10"}, "position", "Give RA"),
        (CRAB | {"feature": "1 2"}, "feature", "must be on the Sun"),
        (SUN | {"feature": "10 100"}, "feature", "latitude"),
        (SUN | {"rotation": "differential"}, "feature", "no position"),
        (SPOT | {"offset": "3000 0"}, "offset", "3000.0″ from the centre"),
        (SPOT | {"feature": "1 2"}, "offset", "only one"),
        (SPOT | {"feature-time": ""}, "feature-time", "Give the time"),
        (SPOT | {"feature-time": "1550-01-02"}, "feature-time", "DE440"),
        (SPOT | {"object": "Moon", "rotation": "differential"}, "rotation", "only for the Sun"),
    ],
)
def test_a_mistake_is_shown_beside_its_field_and_the_entries_are_kept(get, fields, name, words):
    answer = get(fields, lang="ru")
    page = parsed(answer)
    assert answer.status_code == 400
    assert page.xpath("//*[@aria-invalid][@autofocus]/@id") == [name]
    assert CYRILLIC.search(page.get_element_by_id(f"{name}-error").text)
    assert {key: page.forms[0].fields[key] for key in fields} == fields
    plain = get(fields, format="csv")
    assert (plain.status_code, plain.mimetype) == (400, "text/plain")
    assert plain.text.startswith(f"{name}: ") and words in plain.text
    assert plain.text.count("\n") == 1


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("catalog=sources.csv", "'catalog': There is no such field"),
        ("set=site.height%3D5", "'set': There is no such field"),
        ("site.latitude=5&config=", "'site.latitude', 'config': There is no such field"),
        ("days=1&days=2", "given twice"),
        ("mode=fast", "periscope, azimuth, tracking"),
        ("format=fits", "html, csv, efrat"),
        ("lang=fr", "en, ru"),
        ("columns=all", "basic, contacts, disc"),
        ("row=2", "no such row"),
    ],
)
def test_nothing_in_an_address_is_ignored(get, extra, words):
    answer = get("object=Sun&date=2024-06-21&azimuth=0&" + extra)
    assert answer.status_code == 400
    assert words in unescape(re.sub("</?code>", "", answer.text))


def test_entries_that_have_no_effect_get_a_warning(get):
    warnings = parsed(get(SUN, step="10", pmra="5")).xpath("//p[@class='warning']/text()")
    assert ["only to tracking" in warnings[0], "proper motion" in warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"azimuth": "", "days": "82"}, "days: The table would have 5002 rows"),
        ({"mode": "tracking", "steps": "2500"}, "steps: The table would have 5001 rows"),
    ],
)
def test_too_many_rows_are_refused_before_any_work(get, monkeypatch, fields, start):
    monkeypatch.setattr(planner, "compute", None)
    assert get(SUN | fields, format="csv").text.startswith(start)
    assert "at most 5000 rows" in get().text


def test_an_object_is_never_tried_as_a_file(get, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ("orbit.csv", "orbit", "./orbit.csv", "@orbit.csv", "-")
    absent = [get(SUN, object=name, format="csv").text for name in names]
    for name in names:
        Path(name).write_text("time,ra,dec,distance\n")
    assert [get(SUN, object=name, format="csv").text for name in names] == absent
    assert all(text.startswith("object: There is no object") for text in absent)


def test_the_catalogue_and_settings_of_the_server(cli):
    Path("private.csv").write_text(SOURCES)
    get = getter("catalog.file=private.csv", "ratan.zone=+03:00", "ratan.mode=azimuth")
    fields = SUN | {"object": "3c84"}
    expected = cli(
        *command_for({"catalog": "private.csv", "zone": "+3", "mode": "azimuth"} | fields)
    )
    Path("private.csv").unlink()  # It was read at the start.
    assert expected.rows and get(fields, format="csv").text == expected.out
    blank = parsed(get())
    assert "3C 273" in blank.xpath("//datalist/option/@value")
    assert blank.forms[0].fields["mode"] == "azimuth"
    for name, words in (("3C 1", "neither a body nor"), ("Twin", "twice")):
        answer = get(SUN, object=name)
        assert answer.status_code == 400 and words in answer.text and "private" not in answer.text


def warnings_of(response):
    return " ".join(parsed(response).xpath("//p[@class='warning']/text()"))


@pytest.mark.parametrize("first", ["№", "Поток"])
def test_a_catalogue_from_russian_excel_offers_its_names(tmp_path, first):
    path = tmp_path / "sources.csv"
    path.write_text(first + ";Имя;RA;Dec\n1;Краб;83,6;22,0\n2;Лебедь А;299,9;40,7\n", "cp1251")
    get = getter(f"catalog.file={path}")
    assert parsed(get()).xpath("//datalist[@id='objects']/*/@value")[-2:] == ["Краб", "Лебедь А"]
    assert "Did you mean “Лебедь А”?" in get(SUN, object="лебедь").text


def test_a_position_left_in_the_form_does_not_silently_replace_a_listed_source(tmp_path):
    (tmp_path / "sources.csv").write_text(SOURCES)
    get = getter(f"catalog.file={tmp_path / 'sources.csv'}")
    assert "the catalogue lists “3c273”" in warnings_of(get(CRAB, object="3c273"))
    assert warnings_of(get(CRAB)) == warnings_of(get(SUN, object="3c273")) == ""


def test_a_comma_that_may_be_decimal_gets_a_warning(get):
    for azimuth, meant in (("7,5", "7.5"), ("-7,5 15", "-7.5"), ("15, 7,5, 0", "7.5")):
        assert f"write {meant}." in warnings_of(get(SUN, azimuth=azimuth))
    for azimuth in ("24,0", "7, 5", "7,5; 15", "24,12,6", "0:1:0,5", "7,5.5"):
        assert warnings_of(get(SUN, azimuth=azimuth)) == ""


def test_the_periscope_heads_its_azimuth_as_that_of_the_feed(get):
    for mode, heading in (("periscope", "Азимут приёмника"), ("azimuth", "Азимут")):
        page = parsed(get(SUN, mode=mode, lang="ru"))
        assert page.xpath("//th[@data-column='azimuth']/text()") == [heading]


def test_typed_text_stays_text(get):
    name = '=1+1"><b id="typed">{{7*7}}{name}'
    for fields in (CRAB | {"object": name}, dict.fromkeys([*list(FORM_FIELDS)[:-2], name], name)):
        answer = get(fields)
        assert parsed(answer).xpath("//*[@id='typed']") == []
        assert parsed(answer).forms[0].fields["object"] == name
        assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    table = get(CRAB, object=name, format="csv")
    assert table.text.split("\n")[1].startswith("\"'=1+1")
    assert re.fullmatch(r"attachment; filename=[\w+.-]+", table.headers["Content-Disposition"])


def test_every_control_has_a_label_and_help_in_the_language_of_the_browser():
    client = create_app(planner.Planner(Request(), None)).test_client()
    page = parsed(client.get("/", headers={"Accept-Language": "ru-RU,ru;q=0.9,en;q=0.8"}))
    for name in FORM_FIELDS.keys() - {"lang", "format", "row"}:
        help_id = page.get_element_by_id(name).get("aria-describedby")
        (label,) = page.xpath(f"//label[@for='{name}'] | //*[@id='{name}']/legend")
        assert CYRILLIC.search(label.text) and CYRILLIC.search(page.get_element_by_id(help_id).text)


def test_every_text_is_in_both_languages_with_the_same_facts():
    def check(entry):
        if "en" in entry or "ru" in entry:
            english, russian = (
                {part[1] for part in string.Formatter().parse(entry[code])} - {None}
                for code in ("en", "ru")
            )
            assert english == russian
            assert set(entry.get("fields", ())) <= set(FORM_FIELDS)
        else:
            for inner in entry.values():
                check(inner)

    check(WORDING)
    assert [text["en"].lower() for text in WORDING["reason"].values()] == list(REASONS)
    assert set(WORDING["body"]) == set(BODIES)


def test_every_phrase_of_the_ephemeris_has_its_wording():
    keys = {
        node.value
        for path in (ROOT / "astroplate" / "ratan").glob("*.py")
        for call in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(call, ast.Call)
        if getattr(call.func, "id", "") in ("mistake", "Phrase", "_check_covered")
        for node in ast.walk(call.args[1])
        if isinstance(node, ast.Constant) and node.value
    }
    assert keys | {"clock_known", "clock_assumed"} == set(WORDING["phrase"])


ODD = [
    "0",
    "-0",
    "360",
    "1e308",
    "1e308 1e308",
    "0 90",
    "0 -90",
    "89.999",
    "JD 1e300",
    "2649-12-21",
]


@pytest.mark.long
@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([SUN, CRAB, SPOT, SUN | {"mode": "tracking"}]),
    st.dictionaries(
        st.sampled_from(list(FORM_FIELDS)),
        st.sampled_from(ODD) | st.text("0123456789 .,:;+-eTJD", max_size=8) | st.text(max_size=8),
        min_size=1,
        max_size=2,
    ),
    st.sampled_from([{"row": "1"}, {"angles": "sexagesimal"}, {"format": "efrat"}]),
)
def test_no_entry_makes_the_server_fail(get, start, changes, layout):
    assert get(start | layout | changes).status_code in (200, 400)
