"""Name the survey that a table's positions come from, so that a report can cite it."""

import re
from collections.abc import Iterable

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.gaia_releases import RELEASE_BY_EPOCH
from astroplate.catalogs.survey_columns import survey_of
from astroplate.catalogs.tally import Tally
from astroplate.tables.columns import Columns

_BY_PASSPORT = {
    "hip2": "Hipparcos 2",
    "tycho2": "Tycho-2",
    "sao": "SAO",
    "ppm": "PPM",
    "ucac4": "UCAC4",
}
_BY_SOURCE = {"hipparcos": "Hipparcos 2"}
_BY_CDS_NUMBER = {
    "I_131A": "SAO",
    "I_146": "PPM",
    "I_193": "PPM",
    "I_239_hip": "Hipparcos",
    "I_259": "Tycho-2",
    "I_311": "Hipparcos 2",
    "I_337": "Gaia DR1",
    "I_345": "Gaia DR2",
    "I_350": "Gaia EDR3",
    "I_355": "Gaia DR3",
}
_BY_HEADINGS = {
    ("tyc1", "ramdeg"): "Tycho-2",
    ("hip", "rarad"): "Hipparcos 2",
}
_GAIA_DESIGNATION = re.compile(r"Gaia (E?DR\d) \d+")
_PUBLISHED_HEADING = re.compile(r"_?ra_?(j2000|icrs)|[a-z]\d?_?mag|phot_g_mean_mag|w\dmpro")


def looks_published(headings: Iterable[str]) -> bool:
    """Return whether a table has the headings of a published catalogue, such as RAJ2000 or Vmag.

    The positions of such a table are for the catalogue's own epoch. A user who computes positions
    for a plate's date does not normally give them these headings.
    """
    return any(_PUBLISHED_HEADING.fullmatch(heading.lower()) for heading in headings)


def survey_name(columns: Columns, epoch_year: Floats, tally: Tally) -> str | None:
    """Return the name of the survey that gave a table's positions, or None if it is not known.

    A column of names alone does not count, since catalogues quote the names of other catalogues.
    `epoch_year` holds the epochs of the positions, which tell Gaia's releases apart.
    """
    table = columns.table
    passport = columns.passport.source or table.format.rpartition("(")[2].rstrip(")")
    if name := _BY_SOURCE.get(table.source) or _BY_PASSPORT.get(passport):
        return name
    if (survey := survey_of(columns)) and survey.name:
        marks_of_release = (re.fullmatch(r"SDSS(\d+)", heading) for heading in table.columns)
        release = next(filter(None, marks_of_release), None) if survey.name == "SDSS" else None
        return f"SDSS DR{release[1]}" if release else survey.name
    cds_table = str(table.keywords.get("EXTNAME", "")).replace("/", "_") + "_"
    for number, name in _BY_CDS_NUMBER.items():
        if cds_table.startswith(f"{number}_"):
            return name
    headings = {heading.lower(): heading for heading in table.columns}
    for marks, name in _BY_HEADINGS.items():
        if all(mark in headings for mark in marks):
            return name
    for mark in ("designation", "dr3name", "edr3name", "dr2name"):
        first = table.columns[headings[mark]][:1].tolist() if mark in headings else []
        if first and (found := _GAIA_DESIGNATION.match(str(first[0]).strip())):
            return f"Gaia {found[1]}"
    is_gaia = "phot_g_mean_mag" in headings or {"source", "ra_icrs"} <= headings.keys()
    if not is_gaia:
        return None
    at_each = {
        name: np.count_nonzero(epoch_year == year) for year, name in RELEASE_BY_EPOCH.items()
    }
    releases = tally.counts("release", {**at_each, None: len(epoch_year) - sum(at_each.values())})
    return next(iter(releases)) if len(releases) == 1 else None
