"""What a worker is sent for a run and for one plate, and what it sends back."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from astroplate.batch.fingerprint import FileContent
from astroplate.batch.record import PlateRecord
from astroplate.settings import Request, Settings
from astroplate.tables.log import LogExcerpt
from astroplate.version import __version__


@dataclass(frozen=True)
class WorkerOptions:
    """The options of a run as they are sent to a worker. They are small, and paths are absolute."""

    request: Request = field(compare=False)  # It has no log. Each job brings its own rows.
    suffixes: tuple[str, ...]  # Each plate gets a result file with each of these extensions.
    version: str = __version__
    # A cluster's worker outlives a run. The token stops it reusing an earlier run's resources.
    token: bytes = field(default_factory=lambda: os.urandom(8))

    @classmethod
    def of(cls, request: Request, suffixes: tuple[str, ...]) -> "WorkerOptions":
        """Build the options with absolute paths, since a worker may run in another folder."""
        config, command_line = (
            tuple(replace(entry, folder=(entry.folder or Path()).absolute()) for entry in entries)
            for entries in (request.config, request.command_line)
        )
        return cls(Request(request.config_path, config, command_line), suffixes)


class KeptList(NamedTuple):
    """The file of a `MeasuredScan`, with the stamp and the checksum of the scan."""

    data: bytes
    stamp: str | None
    sha256: str


@dataclass(frozen=True, eq=False)
class PlateJob:
    """One plate, with all that spares its worker from reading the log or hashing shared files."""

    path: Path  # It is absolute.
    log: LogExcerpt | None
    contents: Mapping[str, FileContent]  # of the files that the settings name, by their paths
    n_bytes: int  # the size of the file, or 0 if it is missing
    kept: KeptList | None = None  # With this, the scan is not opened.
    need_bytes: int = 0  # the memory beyond that of an idle worker; 0 for a small plate


@dataclass(frozen=True)
class PlateResult:
    """What a worker returns for one plate: its record, and its files unless it failed.

    With `measured` or `asks_about`, the plate is not finished, and must be sent out again.
    """

    record: PlateRecord
    files: dict[str, bytes] = field(default_factory=dict)  # The keys are extensions.
    measured: KeptList | None = None  # the list of a scan, to be stored before it is reduced
    # The settings of each chip, if they name a file whose row or checksum the job did not bring.
    asks_about: tuple[Settings, ...] = ()
