"""A section of the settings behaves as a frozen dataclass does."""

import pickle
from dataclasses import FrozenInstanceError, asdict, replace

import pytest

from astroplate.settings.schema import SiteSettings, ViaSettings


def test_sections_with_the_same_values_are_equal_however_they_were_made():
    site = SiteSettings(30.0, 60.0)
    same = replace(SiteSettings(latitude=60.0), longitude=30.0), pickle.loads(pickle.dumps(site))
    assert {site, *same} == {site}
    assert asdict(site) == {"longitude": 30.0, "latitude": 60.0, "height": 0.0}
    assert site != replace(site, height=1.0)
    assert SiteSettings() != ViaSettings()
    assert repr(site) == "SiteSettings(longitude=30.0, latitude=60.0, height=0.0)"


def test_a_section_refuses_changes_and_unknown_names():
    with pytest.raises(FrozenInstanceError):
        SiteSettings().height = 1.0
    with pytest.raises(TypeError, match="no setting altitude"):
        SiteSettings(altitude=1.0)
