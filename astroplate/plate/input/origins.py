"""Where the time, the site and the centre of an exposure came from."""

from dataclasses import dataclass

from astroplate.settings.sources import ResolvedSettings


@dataclass(frozen=True)
class Origins:
    """The sources of an exposure's time, site and centre. Each is None if the value is unknown.

    A source is a phrase such as "keywords DATE-OBS and EXPTIME", "header line 2", "log", "config",
    "command line" or "time column".
    """

    time: str | None = None
    site: str | None = None
    centre: str | None = None
    is_site_from_header: bool = False  # True if the header gave the longitude or the latitude.
    is_centre_from_header: bool = False
    height: str | None = None

    def horizon_warning(self, source: str) -> str:
        """Return the warning for a file whose header gives a site from which its field had set."""
        return (
            f"{source}, {self.site}: the field was below the horizon at this site, so the site is "
            f"not used. Check that the time (from {self.time}) is UT, and give site.longitude, "
            "positive east, and site.latitude."
        )


def _joined(sources: list[str]) -> str | None:
    """Return one phrase for the sources, such as "header lines 4 and 5", or None for no source."""
    numbers = [source.removeprefix("header line ") for source in sources]
    if len(numbers) > 1 and all(map(str.isdecimal, numbers)):
        return f"header lines {' and '.join(sorted(numbers, key=int))}"
    return " and ".join(sources) or None


def origins_of(resolved: ResolvedSettings, *, is_timed_by_rows: bool = False) -> Origins:
    """Return the origins of an exposure that has these settings.

    `is_timed_by_rows` says that the exposure's time came from the table's time column.
    """
    site_keys = ("site.longitude", "site.latitude")
    site = dict.fromkeys(resolved.sources[key] for key in site_keys if key in resolved.sources)
    return Origins(
        time="time column" if is_timed_by_rows else resolved.sources.get("plate.time"),
        site=_joined(list(site)),
        centre=resolved.sources.get("plate.centre"),
        is_site_from_header=not resolved.from_header.isdisjoint(site_keys),
        is_centre_from_header="plate.centre" in resolved.from_header,
        height=resolved.sources.get("site.height"),
    )
