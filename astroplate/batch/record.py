"""What the state remembers about a plate from one run to the next."""

import json
from dataclasses import dataclass, field

from astroplate.batch.report.facts import Facts


@dataclass
class PlateRecord:
    """The outcome of a plate's last reduction, what it was made from, and the files it wrote.

    The names of the fields are the keys of the stored JSON, so they must not change.
    """

    is_ok: bool = False
    message: str = ""  # It says why the plate failed.
    warnings: list[str] = field(default_factory=list)
    model: str = ""
    n_reference: int | None = None
    rms_arcsec: float | None = None
    # The fingerprint from `Fingerprinter.of`. A failure without one may be temporary, so the plate
    # is tried again on every run.
    recipe: str | None = None
    # The stamp, the checksum and the header of the plate's file. A stamp holds the file's size and
    # times, so an unchanged file need not be read.
    stamp: str | None = None
    sha256: str = ""
    header: list[tuple[str, str | list[str] | None]] = field(default_factory=list)
    # The stamp and the SHA-256 of each result file, by its extension.
    files: dict[str, tuple[str | None, str]] = field(default_factory=dict)
    earlier: str | None = None  # The last good record is kept as JSON while its files are stale.
    facts: Facts = field(default_factory=Facts)  # A record of state format 1 has none.

    def as_json(self) -> str:
        """Return the record as it is stored."""
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str | None) -> "PlateRecord | None":
        """Read a stored record, or return None if it is missing or unreadable."""
        try:
            return cls(**json.loads(text or ""))
        except (ValueError, TypeError):
            return None
