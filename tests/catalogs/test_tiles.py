"""Searches of an indexed catalogue file."""

import numpy as np

from astroplate.catalogs.cone_search import Cone
from astroplate.catalogs.indexing.indexed_file import IndexedFile
from astroplate.settings.schema import CatalogSettings
from astroplate.sky.sphere import to_direction
from astroplate.units import ARCSEC


def test_a_star_that_has_since_left_a_cone_is_found_for_an_old_plate(tmp_path):
    """At 10″ a year, the fast star was at the cone's centre a century before it was 1000″ north."""
    path = tmp_path / "stars.csv"
    path.write_text(
        "id,ra,dec,pmra,pmdec,ref_epoch,mag\n"
        "fast,50,0.27778,0,10000,2016,9\n"
        "slow,50,0.27778,0,10,2016,9\n"
    )
    catalogue = IndexedFile(path, CatalogSettings(), None)
    cone = Cone(to_direction(np.radians(50), 0.0), 100 * ARCSEC)
    assert catalogue.brightest([cone], 10, 1916).stars.id.tolist() == ["fast"]
    assert not len(catalogue.brightest([cone], 10, 2016).stars)
