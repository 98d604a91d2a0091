"""Statements about how a file is understood: its columns, frame, epoch, time and site."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats
from astroplate.catalogs.catalogue import Catalogue
from astroplate.errors import count
from astroplate.notation.angles import format_dec, format_ra
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.input.origins import Origins
from astroplate.settings import as_text
from astroplate.settings.schema import SiteSettings
from astroplate.settings.sources import ResolvedSettings
from astroplate.tables.chips import has_sky_wcs
from astroplate.tables.columns import Columns
from astroplate.tables.table import Table

UNUSED = "unused"
_ROWS_FOR_EXAMPLE = 200
_SHOWN_APART = ("plate.time", "plate.centre", "site.longitude", "site.latitude", "site.height")


@dataclass(frozen=True)
class Fact:
    """One thing that was understood, with the place in the input that it came from."""

    item: str  # a standard column name, a setting, or a word such as format or frame
    value: str
    unit: str = ""
    source: str = ""


def column_facts(
    columns: Columns, usual_units: Mapping[str, str], others: Mapping[str, str] | None = None
) -> Iterator[Fact]:
    """Yield the heading, unit and first value of each column in use, and then the unused columns.

    `usual_units` gives the unit that is assumed for each standard name when the file declares none.
    `others` gives the headings of further columns that are used, by their purpose.
    """
    order, others = list(columns.table.columns), others or {}
    head = columns.table[np.arange(min(len(columns.table), _ROWS_FOR_EXAMPLE))]
    for name, found in sorted(columns.assigned.items(), key=lambda a: order.index(a[1].heading)):
        is_vector = head.columns[found.heading].ndim > 1
        example = "" if is_vector else next(filter(None, head.text(found.heading).tolist()), "")
        usual = usual_units.get(name)
        if name in ("ra", "dec") and len(example.replace(":", " ").split()) > 1:
            usual = "h:m:s" if name == "ra" else "d:m:s"
        unit = columns.unit(name) or (f"{usual} (assumed)" if usual else "")
        how = f", by its {found.evidence}" if found.evidence in ("UCD", "passport") else ""
        yield Fact(name, example, unit, f"column {found.heading}{how}")
    for heading in columns.unused:
        unit = columns.table.unit(heading)
        purpose = next((name for name, used in others.items() if used == heading), None)
        yield (
            Fact(purpose, "", unit, f"column {heading}") if purpose else Fact(UNUSED, heading, unit)
        )


def star_facts(
    catalogue: Catalogue, pieces: Iterable[tuple[Floats, Floats]] | None = None
) -> Iterator[Fact]:
    """Yield the number of stars with a position, and the frame and epoch of those positions.

    If the catalogue holds only a sample, `pieces` gives the motions and epochs of all its stars.
    """
    n_stars, n_moving, n_undated, first, last = 0, 0, 0, np.nan, np.nan
    for motion, years in pieces or [(catalogue.stars.motion, catalogue.stars.epoch_year)]:
        n_stars += len(years)
        n_moving += int(np.isfinite(motion[:, 0]).sum())
        n_undated += int(np.isnan(years).sum())
        first, last = np.fmin.reduce(years, initial=first), np.fmax.reduce(years, initial=last)
    if catalogue.survey:
        yield Fact("survey", catalogue.survey)
    yield Fact("stars", str(n_stars), source="the rows that have a position")
    yield Fact("moving stars", str(n_moving), source="the rows that have a proper motion")
    if not n_stars:
        return
    yield Fact("frame", catalogue.frame.upper())
    if n_undated == n_stars:
        yield Fact("epoch", "the plate's date", source="assumed, as no epoch is stated")
        return
    span = " to ".join(dict.fromkeys(f"{year:.3f}" for year in (first, last)))
    yield Fact(
        "epoch", span + f"; none for {count(n_undated, 'star')}" * bool(n_undated), "Julian year"
    )


def exposure_facts(exposure: Exposure) -> Iterator[Fact]:
    """Yield the time, site and centre of an exposure, and the origin of its pixel coordinates."""
    site, centre, origins = exposure.settings.site, exposure.settings.plate.centre, exposure.origins
    if exposure.time:
        unit = "UT, mid-exposure" if exposure.time.has_time_of_day else "no time of day"
        yield Fact("plate time", str(exposure.time), unit, origins.time or "")
    else:
        yield Fact("plate time", "none")
    yield from site_facts(site, origins)
    if centre:
        typed = f"{format_ra(centre.ra_deg, 1)} {format_dec(centre.dec_deg, 0)}"
        frame = f" {centre.frame.upper()}" if centre.frame else ""
        yield Fact("centre", typed + frame, "", origins.centre or "")
    yield Fact("pixel origin", str(exposure.pixel_origin))


def site_facts(site: SiteSettings, origins: Origins) -> Iterator[Fact]:
    """Yield the longitude, latitude and height of the site, each with its source."""
    if site.longitude is None or site.latitude is None:
        yield Fact("site", "none")
    else:
        yield Fact("site longitude", f"{site.longitude:+.5f}", "deg east", origins.site or "")
        yield Fact("site latitude", f"{site.latitude:+.5f}", "deg north", origins.site or "")
        yield Fact("site height", f"{site.height:.0f}", "m", origins.height or "assumed")


def chip_facts(chips: Sequence[Table], sizes: Sequence[str]) -> Iterator[Fact]:
    """Yield the number of a mosaic's chips, and each chip's size and the source of its place."""
    yield Fact("chips", str(len(chips)), source=f"the facts above are of chip {chips[0].frame}")
    for chip, size in zip(chips, sizes, strict=True):
        place = "placed by DETSEC" if "DETSEC" in chip.keywords else "no place in the header"
        place = "placed by its WCS" if has_sky_wcs(chip.keywords) else place
        yield Fact("chip", chip.frame, source=f"{size}, {place}")


def setting_facts(resolved: ResolvedSettings) -> Iterator[Fact]:
    """Yield the settings from the header and the log, apart from the time, site and centre."""
    logged = {key for key, source in resolved.sources.items() if source == "log"}
    for key in sorted((resolved.from_header | logged) - set(_SHOWN_APART)):
        value = as_text(resolved.settings, key).get(key, "")
        yield Fact(key, value, "", resolved.sources.get(key, ""))
