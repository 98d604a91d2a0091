"""Fill the template of index.html."""

from collections.abc import Iterable, Iterator

from astroplate.batch.state import PlateEntry
from astroplate.settings import Request


def report_text(entries: Iterable[PlateEntry], request: Request) -> Iterator[str]:
    """Yield the text of index.html in pieces."""
    yield "<!doctype html>\n<!-- The report of an astroplate batch. -->\n"
