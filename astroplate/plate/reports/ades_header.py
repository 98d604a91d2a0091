"""The header of an ADES report, which names the observatory, people, telescope and software."""

import re
from collections.abc import Sequence

from astroplate.errors import InputError, listed
from astroplate.settings.schema import AdesSettings, SiteSettings
from astroplate.version import __version__

_REQUIRED_SETTINGS = ("station", "submitter", "measurers", "telescope", "aperture", "detector")
_ROVING_STATIONS = ("247", "270")
_NEW_STATION = "XXX"
_PLACEHOLDER = re.compile(r"\b(your|(submitter|observer|measurer)['’]s) name\b", re.IGNORECASE)


def check_settings(settings: AdesSettings) -> None:
    """Raise `InputError` if the settings lack a required ADES field or name a roving observer."""
    if missing := [
        f"ades.{name}" for name in _REQUIRED_SETTINGS if getattr(settings, name) is None
    ]:
        raise InputError(
            f"an ADES report needs {listed(missing)}. Set them in a config, as in "
            "configs/ades.yaml."
        )
    if settings.station in _ROVING_STATIONS:
        raise InputError(
            f"ades.station {settings.station} is for a roving observer, whose location the "
            "report would lack. Give a fixed observatory's code."
        )


def header_lines(
    settings: AdesSettings, site: SiteSettings, model_name: str
) -> tuple[list[str], list[str]]:
    """Return the lines of the header, and any warnings about what is missing from it."""

    def people(names: str | None) -> list[tuple[str, str]]:
        return [("name", name.strip()) for name in (names or "").split(",") if name.strip()]

    is_new = settings.station == _NEW_STATION
    comment = _site_comment(site, settings.site_source) if is_new else None
    groups: dict[str, Sequence[tuple[str, str | None]]] = {
        "observatory": [("mpcCode", settings.station)],
        "submitter": [("name", settings.submitter)],
        "observers": people(settings.observers),
        "measurers": people(settings.measurers),
        "telescope": [
            ("design", settings.telescope),
            ("aperture", f"{settings.aperture:.3f}"),
            ("detector", settings.detector),
        ],
        "software": [("astrometry", f"astroplate {__version__}"), ("fitOrder", model_name)],
        "comment": [("line", comment)] if comment else [],
    }
    lines = ["# version=2022"]
    for group, entries in groups.items():
        lines += [f"# {group}"] * bool(entries) + [f"! {key} {value}" for key, value in entries]
    about_site = _site_warnings(site, settings.site_source) if is_new else []
    return lines, _placeholder_warnings(settings) + about_site


def _placeholder_warnings(settings: AdesSettings) -> list[str]:
    """Return a warning that names the settings which still hold the text of a template."""
    found = {
        f"ades.{name}": match[0]
        for name in ("submitter", "observers", "measurers")
        if (match := _PLACEHOLDER.search(getattr(settings, name) or ""))
    }
    if not found:
        return []
    return [
        f"the ADES report has a template's text, such as {next(iter(found.values()))}, in place "
        f"of a name. Set {listed(found)}, and check the station and the telescope too."
    ]


def _site_comment(site: SiteSettings, source: str | None) -> str | None:
    """Return the comment that a request for an observatory code needs, or None with no site."""
    if site.longitude is None or site.latitude is None:
        return None
    parts = (
        f"Long. {_sexagesimal(site.longitude % 360)} E",
        f"Lat. {_sexagesimal(abs(site.latitude))} {'S' if site.latitude < 0 else 'N'}",
        f"Alt. {site.height:z.0f}m",
        source,
    )
    return ", ".join(filter(None, parts))


def _site_warnings(site: SiteSettings, source: str | None) -> list[str]:
    """Return a warning that names the settings which a request for an observatory code lacks."""
    is_missing = {
        "site.longitude": site.longitude is None,
        "site.latitude": site.latitude is None,
        "site.height": site.height == 0,  # This is the default.
        "ades.site_source (such as GPS or Google Earth)": source is None,
    }
    if not (missing := [key for key in is_missing if is_missing[key]]):
        return []
    return [
        f"ades.station {_NEW_STATION} asks for a new observatory code, for which the ADES report "
        f"must state the site. Set {listed(missing)}."
    ]


def _sexagesimal(angle_deg: float) -> str:
    """Format a positive angle as degrees, minutes and seconds, to a tenth of a second."""
    minutes, tenths = divmod(round(angle_deg * 36_000), 600)
    return f"{minutes // 60 % 360} {minutes % 60:02} {tenths / 10:04.1f}"
