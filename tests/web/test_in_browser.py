"""The form as an observer uses it, in headless Chromium with JavaScript off."""

from pathlib import Path

import pytest

from tests.support.web_form import SOURCES, command_for, form_server

pytestmark = [pytest.mark.browser, pytest.mark.loopback]


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    path = tmp_path_factory.mktemp("catalogue") / "sources.csv"
    path.write_text(SOURCES)
    return path


@pytest.fixture(scope="module")
def address(sources):
    with form_server("--catalog", sources) as (_, address):
        yield address


@pytest.fixture
def page(browser, address):
    """The empty form. Loading anything from elsewhere, or against the policy, fails the test."""
    context = browser.new_context(java_script_enabled=False, locale="en-GB")
    opened, loaded, console = context.new_page(), [], []
    opened.on("request", lambda request: loaded.append(request.url))
    opened.on("console", lambda message: console.append(message.text))
    opened.goto(address)
    yield opened
    context.close()
    assert [url for url in loaded if not url.startswith(address)] == []
    assert [text for text in console if "status of 400" not in text] == []


def fill(page, entries):
    for label, text in entries.items():
        page.get_by_label(label, exact=True).fill(text)


def assert_table_is(page, printed):
    names = [th.get_attribute("data-column") for th in page.locator("th[data-column]").all()]
    assert names == [name for name in printed[0] if printed[0][name] and name != "object"]
    cells = page.locator("#transits td").all_text_contents()
    assert cells == [row[name] for row in printed for name in names]


def test_a_sunspot_in_english(page, cli):
    fill(page, {"Object": "Sun", "First day": "2024-06-21", "Azimuths": "24:-24:-12"})
    fill(page, {"Time zone": "Europe/Moscow"})
    page.get_by_text("Feature on the disc").click()
    fill(page, {"Or offset X Y": "300 -220", "Time of that position": "2024-06-20T09:00"})
    page.get_by_role("button", name="Compute").click()
    page.wait_for_selector("#transits")
    fields = {"object": "Sun", "date": "2024-06-21", "azimuth": "24:-24:-12"}
    fields |= {"zone": "Europe/Moscow", "offset": "300 -220", "feature-time": "2024-06-20T09:00"}
    printed = cli(*command_for(fields))
    assert_table_is(page, printed.rows)

    page.get_by_role("link", name="4", exact=True).click()
    assert printed.rows[3]["local_time"][11:19] in page.locator("figcaption").inner_text()
    assert all(page.locator(f"svg .{part}").is_visible() for part in ("pole", "feature", "beam"))
    with page.expect_download() as started:
        page.get_by_role("link", name="Download CSV").click()
    assert started.value.suggested_filename == "ratan_Sun_2024-06-21.csv"
    assert Path(started.value.path()).read_text() == printed.out


def test_the_moon_in_russian_after_a_mistake(page, cli):
    page.get_by_role("link", name="Русский").click()
    fill(page, {"Объект": "Луна", "Начальная дата": "31.06.2024", "Количество суток": "2"})
    page.get_by_label("Режим", exact=True).select_option(label="АПП")
    page.get_by_text("Погода и радиорефракция").click()
    fill(page, {"Температура, °C": "-5,5"})
    page.get_by_role("button", name="Вычислить").click()
    assert "Введите существующую дату" in page.locator("#date + .error").inner_text()

    fill(page, {"Начальная дата": "21.06.2024"})
    page.get_by_role("button", name="Вычислить").click()
    assert "под горизонтом" in page.locator("#missing").inner_text()
    fields = {"object": "Moon", "date": "2024-06-21", "days": 2, "mode": "azimuth"}
    printed = cli(*command_for(fields | {"temperature": -5.5})).rows
    assert_table_is(page, printed)
    assert "Высота источника" in page.locator("#transits thead").inner_text()

    page.get_by_role("link", name="English").click()
    page.get_by_role("heading", name="Moon, 2024-06-21").wait_for()
    assert_table_is(page, printed)


def test_tracking_a_source_from_the_catalogue(page, cli, sources):
    fill(page, {"Object": "3C 273", "First day": "2025-01-02", "Tracking steps": "2"})
    page.get_by_label("Mode", exact=True).select_option(label="Tracking")
    page.get_by_label("Object", exact=True).press("Enter")
    page.wait_for_selector("#transits")
    fields = {"object": "3C 273", "date": "2025-01-02", "mode": "tracking", "steps": 2}
    assert_table_is(page, cli(*command_for(fields | {"catalog": sources})).rows)


def test_an_unticked_box_drops_its_columns(page):
    fill(page, {"Object": "Venus", "Azimuths": "0"})
    page.get_by_text("Columns and format").click()
    page.get_by_label("Contacts of the limb").uncheck()
    page.get_by_role("button", name="Compute").click()
    page.wait_for_selector("[data-column=radius]")
    assert page.locator("[data-column=first_contact]").count() == 0
    assert not page.get_by_label("Contacts of the limb").is_checked()


@pytest.mark.parametrize("language", ["en", "ru"])
@pytest.mark.parametrize(("width", "height"), [(340, 700), (1280, 800)])
def test_a_late_row_and_its_disc_are_both_in_view(page, address, language, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(f"{address}?object=Sun&date=2024-06-21&feature=200+10&pmra=1&lang={language}")
    page.get_by_role("link", name="55", exact=True).click()
    page.wait_for_selector("figure")
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for part in ("tr[aria-current] th", "figure svg"):
        box = page.locator(part).bounding_box()
        assert 0 <= box["y"] <= height - box["height"]
        assert 0 <= box["x"] <= width - box["width"]
