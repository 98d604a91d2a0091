"""Every link, picture and path in the manual leads somewhere, and every page can be found."""

import re
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from markdown_it import MarkdownIt
from mkdocs.config import load_config

from astroplate import __version__
from scripts.examples.pages import all_pages
from tests.support.paths import ROOT, SAMPLES

DOCS = ROOT / "docs"
PAGES = [*all_pages(), SAMPLES / "README.md"]
REPOSITORY_PATH = re.compile(
    r"(?<![\w/.~-])"
    r"(?:astroplate|benchmarks|configs|docs|examples|sample_plates|scripts|tests|\.ci)/[\w./*?-]*"
)

each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))


@cache
def site_config():
    with (ROOT / "mkdocs.yml").open("rb") as file:
        return load_config(file)


@cache
def tokens(path):
    return MarkdownIt().enable("table").parse(path.read_text("utf-8"))


def spans(path):
    return [span for token in tokens(path) for span in token.children or ()]


def links(path):
    """Yield the file and the anchor of each link and picture that stays in the repository."""
    for span in spans(path):
        if address := span.attrs.get("href") or span.attrs.get("src"):
            parts = urlsplit(unquote(address))
            if not parts.scheme:
                yield (path.parent / (parts.path or path.name)).resolve(), parts.fragment


def anchors(path):
    """Return the anchors that the headings have both on GitHub and in MkDocs."""
    found, slugify = set(), site_config().mdx_configs["toc"]["slugify"]
    for opening, heading in zip(tokens(path), tokens(path)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(span.content for span in heading.children)
            on_github = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            found |= {on_github} & {slugify(text, "-")}
    return found


def broken_links(path):
    return [
        f"{file.name}#{anchor}".rstrip("#")
        for file, anchor in links(path)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]


@each_page
def test_links_anchors_and_pictures_resolve(path):
    assert broken_links(path) == []
    if path.is_relative_to(DOCS):
        assert [file for file, _ in links(path) if not file.is_relative_to(DOCS)] == []


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "a.md").write_text(
        "# The `réseau`, again\n\n```text\n# Code\n```\n\n"
        "[Good](#the-réseau-again) [Bad](a.md#code)\n\n| A |\n|---|\n| ![Bad](b.png) |\n"
    )
    assert broken_links(tmp_path / "a.md") == ["a.md#code", "b.png"]


@each_page
def test_paths_in_backticks_exist(path):
    code = " ".join(span.content for span in spans(path) if span.type == "code_inline")
    # A word in capitals, such as VERSION, stands for any name.
    patterns = [re.sub(r"[A-Z]{3,}", "*", name) for name in REPOSITORY_PATH.findall(code)]
    assert [pattern for pattern in patterns if not any(ROOT.glob(pattern))] == []


def test_every_picture_is_shown_and_is_in_the_folder_of_pictures():
    shown = {file for path in PAGES for file, _ in links(path) if file.parent == DOCS / "images"}
    stored = {path for path in DOCS.rglob("[!.]*.*") if path.suffix != ".md"}
    assert sorted(path.name for path in stored - shown) == []


def unlisted(listed):
    return sorted(path.name for path in set(DOCS.rglob("*.md")) - {DOCS / "index.md", *listed})


def test_every_page_is_in_the_navigation_of_the_site():
    listed = [DOCS / name for name in re.findall(r"[\w/-]+\.md", str(site_config().nav))]
    assert unlisted(listed) == []
    assert [path.name for path in listed if not path.exists() or listed.count(path) > 1] == []


@pytest.mark.parametrize("name", ["README.md", "docs/index.md"])
def test_every_page_is_in_the_list_of_pages(name):
    assert unlisted(file for file, _ in links(ROOT / name)) == []


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["title"], citation["version"]) == ("astroplate", __version__)
