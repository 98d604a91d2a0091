"""Statements about a long-focus plate of a double star, which only `doubles measure` reads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from astroplate.doubles.measuring.plates import long_focus_of, trail_rows
from astroplate.errors import count, listed
from astroplate.inspection.facts import Fact, setting_facts, site_facts
from astroplate.messages import Notes, about
from astroplate.notation.times import Moment
from astroplate.settings import Request
from astroplate.settings.sources import ResolvedSettings
from astroplate.tables.columns import Columns
from astroplate.tables.table import may_repeat


def is_long_focus(columns: Columns, resolved: ResolvedSettings) -> bool:
    """Return whether a plate repeats its ids for a star trail, or for numbered exposures."""
    if "id" not in columns or resolved.settings.plate.pointings:
        return False
    has_marks = "exposure" in columns or bool(trail_rows(columns).any())
    return has_marks and may_repeat(columns.text("id"))


def long_focus_facts(
    columns: Columns, path: Path | None, request: Request, notes: Notes
) -> Iterator[Fact]:
    """Yield the plate's stars, exposures, trail, time and site."""
    plate, resolved = long_focus_of(columns.table, path, request)
    images, source = plate.images, columns.table.source
    notes.add_new(plate.notes.remarks, [about(source, w) for w in plate.notes.warnings])
    notes.inform("The ids repeat, so this plate is for doubles measure. reduce would refuse it.")
    is_star = ~images.is_trail
    others = [name for name in dict.fromkeys(images.id[is_star].tolist()) if name != plate.primary]
    yield Fact("primary", plate.primary)
    yield Fact("other stars", listed(others))
    yield Fact("exposures", str(len(np.unique(images.exposure[is_star]))))
    n_trail = int(images.is_trail.sum())
    yield Fact("trail", count(n_trail, "point") if n_trail else "none")
    first, last = images.jd[is_star].min(), images.jd[is_star].max()
    time = plate.settings.plate.time
    if time and first == last == time.jd:
        unit = "UT" if time.has_time_of_day else "no time of day"
        yield Fact("plate time", str(time), unit, plate.origins.time or "")
    else:
        span = dict.fromkeys(str(Moment(float(jd))) for jd in (first, last))
        yield Fact("plate time", " to ".join(span), "UT", "time column")
    yield from site_facts(plate.settings.site, plate.origins)
    yield from setting_facts(resolved)
