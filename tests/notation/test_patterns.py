"""Regular expressions that are compiled when they are first used."""

import copy
import re

import pytest

from astroplate.notation.patterns import late_pattern


def test_a_pattern_keeps_its_flags_and_can_be_copied():
    pattern = copy.deepcopy(late_pattern(r"j(\d+)", re.IGNORECASE))
    assert pattern.fullmatch("J2000")[1] == "2000"
    assert pattern.sub(r"\1", "at j1950") == "at 1950"


def test_a_pattern_is_not_compiled_until_it_is_used():
    pattern = late_pattern("(")
    with pytest.raises(re.error):
        pattern.match("")
