"""The report in Chromium, opened from the disc."""

import os
from pathlib import Path
from urllib.parse import unquote_to_bytes, urlsplit

import numpy as np
import pytest

from astroplate.batch.record import PlateRecord
from tests.support.archive_records import (
    TELESCOPES,
    entry_of,
    field_facts,
    simulated_entries,
    simulated_record,
    write_report,
)
from tests.support.archives import write_plate

pytestmark = pytest.mark.browser

ROWS = "tbody tr:not(.spacer)"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    entries = list(simulated_entries(2500))
    return entries, write_report(tmp_path_factory.mktemp("report") / "index.html", entries)


def column(page, name):
    return page.locator(f"{ROWS} td.{name}").all_text_contents()


def drawn(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def marks(page, canvas):
    """Return the x and y of the blue pixels, with which good plates are drawn."""
    drawn(page)
    script = """(canvas) => {
        const {width, height} = canvas;
        const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
        const found = [];
        for (let k = 0; k < data.length; k += 4)
            if (data[k + 2] - data[k] > 90 && data[k + 3] > 200)
                found.push([(k / 4) % width, Math.floor(k / 4 / width)]);
        return found;
    }"""
    return np.array(page.locator(canvas).evaluate(script))


def click(page, canvas, xy):
    page.locator(canvas).click(position={"x": float(xy[0]), "y": float(xy[1])})
    return page.inner_text("#detail h3")


def placed(tmp_path, fields):
    """Write the report of plates at these places, after a failed one that is chosen at first."""
    entries = [entry_of("failed.csv", PlateRecord(message="it is empty. Fill it."))]
    for name, (ra, dec, radius_deg) in fields.items():
        record = simulated_record(np.random.default_rng(1), TELESCOPES[0])
        record.facts |= field_facts(ra, dec, radius_deg) | {"offset_deg": 0}
        record.facts["jd"] += 400 * len(entries)
        entries.append(entry_of(name, record))
    return write_report(tmp_path / "index.html", entries)


def test_names_and_messages_stay_text_and_every_link_reaches_its_file(page, cli):
    names = [
        "<img src=x onerror=alert(1)>",
        "<!--<script>",
        "a#b?c%41 d",
        "\"q'&amp;",
        "javascript:x",
    ]
    names += ["пластинка\u2028é", os.fsdecode(b"caf\xe9"), "back\\slash"]
    for k, name in enumerate(names):
        write_plate(f"plates/{name}.csv", k)
    markup = "</script><b>0 and 10</b>"
    write_plate("plates/bad.csv", 1, header=f"# time: {markup}\n")
    cli("reduce", "plates", "--out-dir", "out", "--model", "six", "--report")
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address := Path("out/index.html").absolute().as_uri())

    shown = [f"{name}.csv".encode(errors="backslashreplace").decode() for name in names]
    assert sorted(column(page, "plate")) == sorted([*shown, "bad.csv"])
    assert markup in page.inner_text("#detail")
    assert markup in page.inner_text(".causes")
    assert page.locator("img, #detail b, .causes span *").count() == 0
    links = page.locator(f"{ROWS} a").evaluate_all("(links) => links.map((link) => link.href)")
    reached = {os.fsdecode(unquote_to_bytes(urlsplit(link).path)) for link in links}
    assert reached == {str(Path(f"out/{name}.csv").absolute()) for name in names}
    assert all(map(os.path.isfile, reached))
    assert (requests, complaints) == ([address], [])

    page.evaluate("""() => document.body.append(
        Object.assign(document.createElement("script"), {text: "document.title = 'ran'"}))""")
    assert page.title() != "ran"  # The page's policy lets no other script run.


def test_a_plot_is_loaded_only_when_its_plate_is_chosen(page, cli):
    for k, name in enumerate(["a", "b #1"]):
        write_plate(f"plates/{name}.csv", k)
    cli("reduce", "plates", "--out-dir", "out", "--model", "six", "--report", "--also", "png")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("out/index.html").absolute().as_uri())
    assert not any("%231" in address for address in requests)
    page.locator(f"{ROWS} td.date").last.click()
    width = "(image) => image.decode().then(() => image.naturalWidth)"
    assert page.locator("#detail img").evaluate(width) == 1500
    assert requests[-1].endswith("/out/b%20%231.png")
    assert all(address.startswith("file://") for address in requests)
    assert page.inner_text("#trend-note") == "Not shown: 2 reduced plates with no date."


def test_the_table_sorts_and_holds_only_the_rows_in_view(page, archive):
    entries, address = archive
    page.goto(address)
    assert column(page, "status")[0] == "suspicious"
    assert "given centre" in column(page, "remarks")[0]
    rms = [entry.record.rms_arcsec for entry in entries if entry.record.is_ok]
    for extreme in (min, max):
        page.click("th.rms button")
        assert float(column(page, "rms")[0]) == pytest.approx(extreme(rms), rel=0.01)
    page.click("th.plate button")
    page.locator("#scroller").evaluate("(box) => box.scrollTo(0, box.scrollHeight)")
    drawn(page)
    assert len(column(page, "plate")) <= 40
    assert column(page, "plate")[-1] == max(entry.path for entry in entries).name
    box, last = (page.locator(each).last.bounding_box() for each in ("#scroller", ROWS))
    assert last["y"] + last["height"] == pytest.approx(box["y"] + box["height"], abs=2)


def test_a_cause_a_count_a_series_and_a_search_filter_the_table(page, archive):
    entries, address = archive
    page.goto(address)

    def expect(is_wanted):
        n = sum(map(is_wanted, entries))
        assert page.inner_text("#shown") == f"{n:,} of 2,500 plates"

    page.click(".causes button:has-text('used twice')")
    expect(lambda entry: "used twice" in entry.record.message)
    assert all("used twice" in text for text in column(page, "remarks"))
    page.click("[data-kind=failed]")
    expect(lambda entry: not entry.record.is_ok)
    page.select_option("#series", label="schmidt/S*")
    expect(lambda entry: not entry.record.is_ok and "schmidt" in str(entry.path))
    page.click("#filters button")
    page.fill("#search", "s0100")
    expect(lambda entry: "S0100" in str(entry.path))
    page.locator("#scroller").press("ArrowDown")
    assert page.inner_text("#detail h3").endswith(column(page, "plate")[1])
    page.fill("#search", "no such plate")
    assert (column(page, "plate"), page.inner_text("#detail")) == (
        [],
        "No plate passes the filters.",
    )


def test_the_sky_fits_a_region_across_ra_0_with_east_on_the_left(page, tmp_path):
    page.goto(placed(tmp_path, {"east.csv": (1.5, -30, 0.7), "west.csv": (358.5, -29, 0.7)}))
    xy = marks(page, "#sky")
    assert np.ptp(xy[:, 0]) > 0.5 * page.locator("#sky").bounding_box()["width"]
    left, right = (xy[side * (xy[:, 0] - xy[:, 0].mean()) > 0].mean(axis=0) for side in (-1, 1))
    assert right[1] < left[1]  # North is up.
    assert click(page, "#sky", left + 25) == "east.csv"
    assert click(page, "#sky", right - 25) == "west.csv"
    dots = marks(page, "#trend")
    assert click(page, "#trend", dots[dots[:, 0].argmin()]) == "east.csv"


def test_a_field_on_the_pole_is_a_square(page, tmp_path):
    page.goto(placed(tmp_path, {"pole.csv": (10, 89.99, 2)}))
    width, height = np.ptp(marks(page, "#sky"), axis=0)
    assert width == pytest.approx(height, rel=0.02)
    assert height > 150


def test_tiny_fields_show_on_the_whole_sky_and_a_click_lists_all_that_coincide(page, tmp_path):
    fields = {"a.csv": (270, 0, 0.005), "b.csv": (270, 0, 0.005), "c.csv": (90, 0, 0.005)}
    page.goto(placed(tmp_path, fields))
    page.click("#zoom-all")
    xy = marks(page, "#sky")
    assert click(page, "#sky", xy[xy[:, 0].argmax()]) == "c.csv"
    click(page, "#sky", xy[xy[:, 0].argmin()])
    assert column(page, "plate") == ["a.csv", "b.csv"]


def test_a_batch_in_which_every_plate_failed_has_a_report(page, tmp_path):
    page.goto(placed(tmp_path, {}))
    drawn(page)
    assert column(page, "status") == ["failed"]


@pytest.mark.parametrize("has_scripts", [True, False])
def test_a_phone_shows_the_counts_and_the_causes_even_without_scripts(
    browser, archive, has_scripts
):
    size = {"width": 360, "height": 700}
    with browser.new_context(viewport=size, java_script_enabled=has_scripts) as context:
        (phone := context.new_page()).goto(archive[1])
        text = phone.inner_text("body")
        assert "Report on 2,500 plates" in text and "Give each row its own id" in text
        assert phone.is_visible("#sky") == has_scripts
        assert phone.evaluate("document.documentElement.scrollWidth") == 360
