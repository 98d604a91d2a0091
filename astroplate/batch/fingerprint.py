"""The fingerprint of a result: one digest of all that it depends on, besides the plate's file.

It covers astroplate's version, the settings, the files that they name, any CDS ReadMe beside those
files or the plate, and the settings of a wide-field plate.
"""

from functools import lru_cache
from pathlib import Path

from astroplate.batch.record import PlateRecord
from astroplate.errors import InputError
from astroplate.notation.yaml_text import Entry
from astroplate.plate.input.exposures import read_with_settings
from astroplate.plate.reduction.two_step import wide_request
from astroplate.settings import Request, Settings, as_text
from astroplate.settings.schema import BUILT_IN
from astroplate.settings.sources import FIELDS
from astroplate.tables.checksums import digest, sha256_of, stamp_of
from astroplate.tables.formats.cds import readme_digest
from astroplate.version import __version__

# These settings cannot change the results of a batch. `via.config` counts through the settings that
# it gives to the wide-field plate.
_UNUSED = ("format", "ades.", "motions.", "via.config")
_PATHS = [key for key, spec in FIELDS.items() if spec.metadata["is_path"]]
_CACHE_SIZE = 1024


class Fingerprinter:
    """Computes the fingerprints of one run's plates.

    A file counts by its checksum and not by its path. The checksums are cached for the run.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._content = lru_cache(_CACHE_SIZE)(self._content_of)
        self._readmes = lru_cache(_CACHE_SIZE)(readme_digest)
        self._wide = lru_cache(_CACHE_SIZE)(self._wide_of)

    def of(self, plate: Path, settings: Settings) -> str:
        """Return the fingerprint of a plate that is reduced with these settings."""
        wide = settings.via.file and self._wide(settings)
        return digest(__version__, self._readmes(plate.parent), self._settings_text(settings), wide)

    def is_current(self, plate: Path, record: PlateRecord) -> bool:
        """Return whether the plate's file and fingerprint are still those in the record.

        The settings are rebuilt from the header in the record, so the plate is not parsed. If the
        file has the same content, the record's stamp is updated.
        """
        stamp = stamp_of(plate)
        if not record.recipe or not (
            (stamp and stamp == record.stamp) or sha256_of(plate) == record.sha256
        ):
            return False
        record.stamp = stamp
        header = [Entry(key, value, str(plate), plate.parent) for key, value in record.header]
        try:
            return record.recipe == self.of(plate, self._request.resolve(header, plate).settings)
        except InputError:
            return False

    def _settings_text(self, settings: Settings) -> list[tuple[str, object]]:
        """Return the settings that matter as sorted pairs, with checksums in place of paths."""
        texts = sorted(as_text(settings).items())
        return [
            (key, self._text_or_checksum(key, text))
            for key, text in texts
            if not key.startswith(_UNUSED)
        ]

    def _text_or_checksum(self, key: str, text: str) -> object:
        is_file = key in _PATHS and text not in BUILT_IN.get(key, ())
        return self._content(text) if is_file else text

    def _content_of(self, path: str) -> tuple[str | None, str]:
        return sha256_of(Path(path)), self._readmes(Path(path).parent)

    def _wide_of(self, settings: Settings) -> object:
        """Return the settings of the wide-field plate in a two-step reduction."""
        request = wide_request(self._request, settings.via)
        _, resolved = read_with_settings(settings.via.file, request)[0]
        return self._settings_text(resolved.settings)
