"""The report of a large simulated archive: the cost of writing it, and its speed in Chromium.

Run `python -m benchmarks.report`, with the number of plates if it is not to be 100,000.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.processes import measured
from tests.support.archive_records import simulated_entries
from tests.support.browser import _STAY_LOCAL

# The records are read from JSON one by one, as they are from the state.
_WRITER = """
import sys
from pathlib import Path
from astroplate.batch.record import PlateRecord
from astroplate.batch.report.page import report_text
from astroplate.batch.report.survey import ArchiveSurvey
from astroplate.batch.state import PlateEntry
from astroplate.settings import Request
with open(sys.argv[1]) as lines, open(sys.argv[2], "w", encoding="utf-8") as page:
    pairs = (line.split(" ", 1) for line in lines)
    entries = (PlateEntry(b"", Path(p), Path(p).stem, PlateRecord.from_json(r)) for p, r in pairs)
    page.writelines(report_text(ArchiveSurvey(entries, Request())))
"""
_DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
_ACTIONS = {
    "sort by RMS": lambda page: page.dispatch_event("th.rms button", "click"),
    "sort by name": lambda page: page.dispatch_event("th.plate button", "click"),
    "filter by a cause": lambda page: page.locator("[data-cause]").first.dispatch_event("click"),
    "remove the filter": lambda page: page.dispatch_event("#filters button", "click"),
    "zoom the sky": lambda page: page.dispatch_event("#zoom-in", "click"),
    "first search": lambda page: page.fill("#search", "s4"),
    "next search": lambda page: page.fill("#search", "s41"),
}


def write(folder, n_plates):
    """Write the report in a process of its own, and print the cost."""
    records, report = folder / "records.txt", folder / "index.html"
    with records.open("w") as file:
        file.writelines(f"{e.path} {e.record.as_json()}\n" for e in simulated_entries(n_plates))
    cost = measured([sys.executable, "-c", _WRITER, records, report])
    print(
        f"{n_plates:,} plates: {report.stat().st_size / 1e6:.1f} MB, written in "
        f"{cost.cpu_s:.1f} s of CPU time and {cost.peak_mb:.0f} MB of memory."
    )
    return report


def browse(report):
    """Print the CPU time of the page's thread for each action, until the next frame is drawn."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_STAY_LOCAL)
        page = browser.new_page(viewport={"width": 1360, "height": 1600})
        page.set_default_timeout(120_000)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        before_s = 0.0
        for name, act in ({"load": lambda page: page.goto(report.as_uri())} | _ACTIONS).items():
            act(page)
            page.evaluate(_DRAWN)
            used = {m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]}
            print(f"  {name}: {used['TaskDuration'] - before_s:.2f} s")
            before_s = used["TaskDuration"]
        print(f"  {used['JSHeapUsedSize'] / 1e6:.0f} MB of script memory")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        browse(write(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100_000))
