"""Every example in the manual runs, and prints what its page shows."""

import os
from pathlib import Path

import pytest

from scripts.examples.checking import check_page
from scripts.examples.pages import Fault, all_pages, steps_of
from tests.support.paths import ROOT

each_page = pytest.mark.parametrize("path", all_pages(), ids=lambda p: str(p.relative_to(ROOT)))


def described(faults):
    return "\n\n".join(f"line {fault.line + 1}: {fault.message}" for fault in faults)


@each_page
def test_every_block_is_run_or_says_why_not(path):
    faults = [step for step in steps_of(path.read_text("utf-8")) if isinstance(step, Fault)]
    assert not faults, described(faults)


@pytest.mark.docs
@each_page
def test_the_examples_print_what_the_page_shows(path):
    shared_by_the_run = Path(os.environ["ASTROPLATE_CACHE"]).parent
    faults = check_page(path, shared_by_the_run).faults
    assert not faults, described(faults)
