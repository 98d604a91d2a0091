"""The fingerprint of a result: one digest of all that it depends on, besides the plate's file.

It covers astroplate's version, the settings, the files that they name, any CDS ReadMe beside those
files or the plate, and the settings of a wide-field plate.
"""

import os
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path

from astroplate.batch.record import PlateRecord
from astroplate.catalogs.files import catalogue_files, joined_sha256, readmes_digest
from astroplate.errors import InputError
from astroplate.notation.yaml_text import Entry
from astroplate.settings import Request, Settings, as_text
from astroplate.settings.fields import FIELDS
from astroplate.settings.schema import BUILT_IN, ViaSettings
from astroplate.settings.wide_plate import wide_request
from astroplate.tables.checksums import digest, sha256_of, stamp_of
from astroplate.tables.formats.cds import readme_digest
from astroplate.version import __version__

# These settings cannot change the results of a batch. `via.config` counts through the settings that
# it gives to the wide-field plate.
_UNUSED = ("format", "ades.", "motions.", "via.config")
_PATHS = [key for key, spec in FIELDS.items() if spec.metadata["is_path"]]
_PATH_NAMES = {key.rpartition(".")[2] for key in _PATHS}
_CACHE_SIZE = 1024

FileContent = tuple[str | None, str]  # the checksums of a file and of the ReadMe files beside it


def names_a_file(entry: Entry) -> bool:
    """Return whether an entry of a log or a header may be a setting that takes a path."""
    return entry.key.rpartition(".")[2] in _PATH_NAMES


class Fingerprinter:
    """Computes the fingerprints of one run's plates.

    A file counts by its checksum and not by its path. The checksums are cached for the run.
    """

    def __init__(self, checksum_of: Callable[[Path], str | None] = sha256_of) -> None:
        self._checksum_of = checksum_of
        self._content = lru_cache(_CACHE_SIZE)(self._content_of)
        self._readmes = lru_cache(_CACHE_SIZE)(readme_digest)
        self._wide: dict[ViaSettings, Settings] = {}

    def contents(self, settings: Settings) -> dict[str, FileContent]:
        """Return the content of each file that counts in a fingerprint, by its path."""
        return {text: self._content(text) for key, text in _used(settings) if _is_file(key, text)}

    def of(
        self, plate: Path, settings: Settings, request: Request, known: Mapping[str, FileContent]
    ) -> str:
        """Return the fingerprint of a plate that is reduced with these settings.

        The files in `known`, which `contents` gave in another process, are not read.
        """
        wide = settings.via.file and self._text(self._wide_settings(settings.via, request), known)
        return digest(__version__, self._readmes(plate.parent), self._text(settings, known), wide)

    def is_current(self, plate: Path, request: Request, record: PlateRecord) -> bool:
        """Return whether the plate's file and fingerprint are still those in the record.

        The settings are rebuilt from the header in the record, so the plate is not parsed. If the
        file has the same content, the record's stamp is updated.
        """
        stamp = stamp_of(plate)
        if not record.recipe or not (
            (stamp and stamp == record.stamp) or self._checksum_of(plate) == record.sha256
        ):
            return False
        record.stamp = stamp
        header = [Entry(key, value, str(plate), plate.parent) for key, value in record.header]
        try:
            settings = request.resolve(header, plate).settings
            return record.recipe == self.of(plate, settings, request, {})
        except InputError:
            return False

    def _text(self, settings: Settings, known: Mapping[str, FileContent]) -> object:
        """Return the settings that matter as sorted pairs, with checksums in place of paths."""
        return [
            (key, (known.get(text) or self._content(text)) if _is_file(key, text) else text)
            for key, text in _used(settings)
        ]

    def _content_of(self, name: str) -> FileContent:
        if not os.path.isdir(path := Path(name)):
            return self._checksum_of(path), self._readmes(path.parent)
        files = catalogue_files(path)
        return joined_sha256(files, list(map(self._checksum_of, files))), readmes_digest(files)

    def _wide_settings(self, via: ViaSettings, request: Request) -> Settings:
        """Return the settings of the wide-field plate in a two-step reduction."""
        from astroplate.plate.input.exposures import read_with_settings

        if (settings := self._wide.get(via)) is None:
            if len(self._wide) >= _CACHE_SIZE:
                self._wide.clear()
            _, resolved = read_with_settings(via.file, wide_request(request, via))[0]
            settings = self._wide[via] = resolved.settings
        return settings


def _used(settings: Settings) -> list[tuple[str, str]]:
    return sorted(pair for pair in as_text(settings).items() if not pair[0].startswith(_UNUSED))


def _is_file(key: str, text: str) -> bool:
    return key in _PATHS and text not in BUILT_IN.get(key, ())
