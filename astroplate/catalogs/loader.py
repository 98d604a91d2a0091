"""Open the catalogues of a run, each only once however many plates use it."""

from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from astroplate.catalogs.catalogue import Catalogue, read_undated
from astroplate.catalogs.cone_search import ConeSearch
from astroplate.catalogs.files import catalogue_files, unpacked_bytes
from astroplate.settings.schema import CatalogSettings, GaiaSettings
from astroplate.tables import TableSource

LARGE_FILE_BYTES = 8 * 2**20
_MAX_OPEN = 4  # A log may name a catalogue for each plate.


class CatalogueLoader:
    """Opens catalogues, and keeps the last few open. A `given` catalogue overrides the settings."""

    def __init__(self, given: TableSource | None = None) -> None:
        self.given = given
        self._open = lru_cache(_MAX_OPEN)(self._read)

    def is_named(self, settings: CatalogSettings) -> bool:
        """Return whether the user chose a catalogue, as opposed to leaving the default."""
        return self.given is not None or settings.file is not None

    def open(
        self, catalog: CatalogSettings, gaia: GaiaSettings, cache: str | None, year: float | None
    ) -> Catalogue | ConeSearch:
        """Return the catalogue for a plate of this Julian year, reading it only the first time."""
        found = self._open(catalog, gaia, cache)
        return found.at(year) if isinstance(found, Catalogue) else found

    def _read(
        self, catalog: CatalogSettings, gaia: GaiaSettings, cache: str | None
    ) -> Catalogue | ConeSearch:
        if self.given is not None:
            return read_undated(self.given, catalog)
        if catalog.file is None or catalog.file == "tycho2":
            from astroplate.catalogs.tycho2 import built_in_tycho2

            return built_in_tycho2()
        if catalog.file == "gaia":
            from astroplate.catalogs.cache import cache_folder
            from astroplate.catalogs.gaia import GaiaArchive

            return GaiaArchive(gaia, cache_folder(cache))
        if catalog.file != "hipparcos" and _is_large(Path(catalog.file)):
            from astroplate.catalogs.cache import cache_folder
            from astroplate.catalogs.indexing.indexed_file import IndexedFile

            return IndexedFile(Path(catalog.file), catalog, cache_folder(cache))
        return read_undated(catalog.file, catalog)


def _is_large(path: Path) -> bool:
    """Return whether a file or folder is large enough to index, once it is unpacked."""
    sizes = accumulate(map(unpacked_bytes, catalogue_files(path)))
    return any(total >= LARGE_FILE_BYTES for total in sizes)
