"""Compute the ephemerides that requests ask for, with the server's settings and catalogue."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

from astroplate.catalogs.catalogue import Catalogue
from astroplate.messages import Notes
from astroplate.ratan.efrat.job import Job
from astroplate.ratan.efrat.table import print_job
from astroplate.ratan.ephemeris import Ephemeris, compute
from astroplate.ratan.reports import transit_table
from astroplate.ratan.site import TelescopeSite
from astroplate.ratan.sources import SourceName, listed_names, read_sources
from astroplate.settings import Request, Settings
from astroplate.sky.timekeeping import zone_named
from astroplate.tables.result_table import ResultTable
from astroplate.web.fields import OPTIONAL_COLUMNS
from astroplate.web.form import Submission

# DE440 is one open file whose segments are read when first used, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_EFRAT_SWITCHES = {"contacts": "f_l_contact", "disc": "phys_par"}


@dataclass(frozen=True)
class Planner:
    """The settings and the catalogue with which the server was started."""

    request: Request
    catalogue: Catalogue | None

    @classmethod
    def of(cls, request: Request, notes: Notes) -> "Planner":
        """Check the settings and read the catalogue, so that no visitor meets their faults."""
        settings = request.settings()
        TelescopeSite.of(settings.site)
        zone_named(settings.ratan.zone)
        catalogue = read_sources(settings.catalog, notes) if settings.catalog.file else None
        return cls(request, catalogue)

    @cached_property
    def source_names(self) -> list[str]:
        """The names of the sources in the catalogue."""
        return listed_names(self.catalogue) if self.catalogue else []

    def ephemeris(self, form: Submission, settings: Settings) -> Ephemeris:
        """Return the transits, as `ratan-eph` finds them."""
        with _ONE_AT_A_TIME:
            return compute(SourceName(form.valid["object"], self.catalogue), settings)

    def efrat_text(self, form: Submission, settings: Settings) -> str:
        """Return the table that `ratan-eph --efrat-job` prints for the same request."""
        name = form.valid["object"]
        switches = {"title", "double_alt", *(_EFRAT_SWITCHES[g] for g in form.column_groups)}
        job = Job(name, switches=switches, is_decimal=not form.is_sexagesimal)
        with _ONE_AT_A_TIME:
            return print_job(job, SourceName(name, self.catalogue), settings)[0]


def chosen_columns(ephemeris: Ephemeris, form: Submission) -> ResultTable:
    """Return the table of `ratan-eph` without the optional columns that are not wanted."""
    table = transit_table(ephemeris)
    unwanted = {
        name
        for group, names in OPTIONAL_COLUMNS.items()
        if group not in form.column_groups
        for name in names
    }
    return replace(table, columns={k: c for k, c in table.columns.items() if k not in unwanted})
