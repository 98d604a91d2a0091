"""What is remembered of a plate from one run to the next."""

import json
from dataclasses import dataclass, field


@dataclass
class Record:
    is_ok: bool = False
    message: str = ""  # why it failed
    warnings: list[str] = field(default_factory=list)
    model: str = ""
    n_reference: int | None = None
    rms_arcsec: float | None = None
    # What it was made from. A failure with no recipe may be an accident, and is tried again.
    recipe: str | None = None
    stamp: str | None = None
    sha256: str = ""
    header: list[tuple[str, str | list[str] | None]] = field(default_factory=list)
    # The stamp and the SHA-256 of each file written, by its ending.
    files: dict[str, tuple[str | None, str]] = field(default_factory=dict)
    earlier: str | None = None  # the last good record, as JSON, while its files are stale

    def as_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str | None) -> "Record | None":
        try:
            return cls(**json.loads(text or ""))
        except (ValueError, TypeError):
            return None
