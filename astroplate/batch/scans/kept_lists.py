"""The source lists in an output folder, each named after what it was made from."""

import os
from contextlib import suppress
from pathlib import Path

from astroplate.batch.folder import OutputFolder
from astroplate.batch.jobs import KeptList
from astroplate.batch.scans.measured_scan import LIST_FORMAT, is_usable
from astroplate.batch.state import PlateEntry
from astroplate.images.reading.recognition import format_of
from astroplate.settings import Settings, as_text
from astroplate.tables.checksums import digest
from astroplate.tables.files import STATE_FOLDER
from astroplate.version import __version__


class KeptLists:
    """Stores and finds the lists of one run's scans. The state says which plate uses which list."""

    def __init__(self, folder: OutputFolder) -> None:
        self._folder, self._state = folder, folder.state
        self._path = folder.path / STATE_FOLDER / "lists"
        self._were_any = self._path.is_dir()
        # Only a list that no plate of this run has used can be that of a renamed scan.
        self._has_spare = self._were_any and any(
            not self._state.is_list_used(file.name, in_run=True) for file in self._path.iterdir()
        )

    def is_scan(self, entry: PlateEntry) -> bool:
        """Return whether a plate was measured by an earlier run."""
        return self._were_any and self._state.list_of(entry) is not None

    def find(self, entry: PlateEntry, plate: Path, settings: Settings) -> KeptList | None:
        """Return the list of a scan as it is now, or None if the scan has to be measured.

        The scan is opened only if its stamp has changed.
        """
        if not (self.is_scan(entry) or (self._has_spare and format_of(plate))):
            return None
        stamp, sha256 = self._state.stamp_and_checksum(plate)
        if not sha256:
            return None
        name = _file_name(sha256, settings)
        with suppress(OSError):
            if is_usable(data := (self._path / name).read_bytes(), sha256, settings):
                self._state.save_list(entry, name)
                return KeptList(data, stamp, sha256)
        return None

    def keep(self, entry: PlateEntry, plate: Path, settings: Settings, kept: KeptList) -> None:
        """Store the list of a scan that has just been measured with these settings."""
        name = _file_name(kept.sha256, settings)
        self._path.mkdir(exist_ok=True)
        self._folder.write_file(self._path / name, kept.data)
        self._state.add_checksum(plate, kept.stamp, kept.sha256)
        self._state.save_list(entry, name)

    def remove_superseded(self) -> None:
        """Delete the lists that no plate of this run or of an earlier run uses any longer."""
        with suppress(FileNotFoundError), os.scandir(self._path) as files:
            for file in files:
                if file.is_file() and not self._state.is_list_used(file.name, in_run=False):
                    Path(file).unlink()


def _file_name(sha256: str, settings: Settings) -> str:
    measuring = sorted(as_text(settings, "measure.").items())
    return f"{digest(__version__, LIST_FORMAT, sha256, measuring)}.zip"
