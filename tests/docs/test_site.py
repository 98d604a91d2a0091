"""The manual builds as a site, which works from the disc with no network."""

import re
from collections import Counter

import pytest
from markdown_it import MarkdownIt

from tests.support.paths import ROOT
from tests.support.processes import python

pytestmark = pytest.mark.docs


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = python("-m", "mkdocs", "build", "-f", str(ROOT / "mkdocs.yml"), "-d", str(folder))
    assert done.returncode == 0, done.stderr
    return folder


def test_no_page_loads_anything_from_outside(site):
    html = "".join(path.read_text("utf-8") for path in site.rglob("*.html"))
    assert "Your first plate" in html
    assert re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//[^>]*', html) == []


def test_lists_tables_and_blocks_are_the_same_as_on_github(site):
    """MkDocs needs a blank line before a list or table, and four spaces to nest a list."""

    def structure(html):
        return Counter(re.findall(r"<(h\d|li|pre|table|tr|img)\b", html))

    differences = {}
    for source in (ROOT / "docs").rglob("*.md"):
        built = (site / source.relative_to(ROOT / "docs")).with_suffix(".html").read_text("utf-8")
        in_mkdocs = structure(built.partition('role="main"')[2].partition("<footer>")[0])
        on_github = structure(MarkdownIt().enable("table").render(source.read_text("utf-8")))
        if in_mkdocs != on_github:
            differences[source.name] = (in_mkdocs - on_github) + (on_github - in_mkdocs)
    assert differences == {}


@pytest.mark.browser
def test_the_search_leads_to_a_page(site, page):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.goto((site / "tutorials" / "first-plate.html").as_uri())
    page.fill("input[name=q]", "--older-than")
    page.press("input[name=q]", "Enter")
    page.click("#mkdocs-search-results a[href^='commands.html#']")
    page.wait_for_url("**/commands.html#*")
    assert "--older-than" in page.inner_text("[role=main]")
    page.goto((site / "search.html").as_uri() + "?q=plate+xylophone")
    page.wait_for_selector("text=No page has all of these words.")
    assert [address for address in addresses if not address.startswith("file:")] == []
