"""All that measuring a scan gave, and the file in which a batch keeps it.

The file is a ZIP archive. It holds `list.json`, a NumPy file `CHIP/COLUMN.npy` for each column of
numbers, and `backdrop.png` unless the scan is a mosaic. Nothing in it depends on the scan's path.
"""

import io
import json
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from astroplate.errors import AstroplateError, InputError, UntrustedError
from astroplate.images.binning import Binner
from astroplate.images.reading.recognition import contents_of
from astroplate.plots.backdrop import Backdrop
from astroplate.settings import Settings
from astroplate.tables.checksums import sha256_of
from astroplate.tables.header.entries import with_keyword_settings
from astroplate.tables.table import Table, is_text, text_array

LIST_FORMAT = 1

_MANIFEST, _BACKDROP = "list.json", "backdrop.png"
_BACKDROP_SIDE = 700
_PATH = "\0"  # This stands for the scan's path in a stored message.
_PLAIN_FIELDS = ("units", "descriptions", "keyword_comments", "format", "frame", "frame_number")


@dataclass(frozen=True)
class MeasuredScan:
    """The objects on each chip of a scan, or the reason why the scan gives none."""

    path: Path
    sha256: str
    has_table: bool  # True for a FITS file that a setting could turn into a list.
    chips: tuple[Table, ...] = ()  # They have keywords, but not yet the settings that those give.
    backdrop_png: bytes = b""
    refusal: AstroplateError | None = None

    @classmethod
    def of(cls, path: Path, settings: Settings) -> "MeasuredScan":
        """Measure a scan. An error that would recur with the same bytes becomes the `refusal`."""
        from astroplate.images.measuring import as_table, measure_chips, opened

        scan = cls(path, sha256_of(path) or "", "table" in contents_of(path))
        try:
            images = opened(path, settings)
            binner = None if images[0].frame else Binner.to_fit(images[0], _BACKDROP_SIDE)
            lists = measure_chips([binner.watched] if binner else images, settings)
            backdrop = Backdrop.of_binned(binner).as_bytes() if binner else b""
        except AstroplateError as error:
            if not scan.sha256 or _may_be_temporary(error):
                raise
            return replace(scan, refusal=error)
        chips = tuple(replace(as_table(found, settings), header=()) for found in lists)
        return replace(scan, chips=chips, backdrop_png=backdrop)

    def tables(self, settings: Settings) -> list[Table]:
        """Return what `measured_tables` would give for the scan, or raise what it would raise."""
        if self.refusal:
            raise self.refusal
        return [with_keyword_settings(chip, settings.plate.date_order) for chip in self.chips]

    def backdrop(self) -> Backdrop | None:
        """Return the small picture of the scan. A mosaic has none."""
        return Backdrop.from_bytes(self.backdrop_png) if self.backdrop_png else None

    def as_bytes(self) -> bytes:
        """Return the file, from which `from_bytes` restores every bit."""
        manifest = {
            "format": LIST_FORMAT,
            "sha256": self.sha256,
            "has_table": self.has_table,
            "refusal": self.refusal and str(self.refusal).replace(str(self.path), _PATH),
            "is_untrusted": isinstance(self.refusal, UntrustedError),
            "chips": [_described(chip) for chip in self.chips],
        }
        members = {_MANIFEST: json.dumps(manifest, default=_as_plain).encode()}
        for number, chip in enumerate(self.chips, 1):
            for name, column in chip.columns.items():
                if not is_text(column):
                    np.save(stored := io.BytesIO(), column, allow_pickle=False)
                    members[f"{number}/{name}.npy"] = stored.getvalue()
        if self.backdrop_png:
            members[_BACKDROP] = self.backdrop_png
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for name, content in members.items():
                # A ZipInfo has a fixed date, so the same list always has the same bytes.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
        return data.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes, path: Path) -> "MeasuredScan":
        """Read a file that `as_bytes` gave, for the scan that is now at `path`."""
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            chips = tuple(
                replace(_restored(chip, number, archive, str(path)), sha256=manifest["sha256"])
                for number, chip in enumerate(manifest["chips"], 1)
            )
            backdrop = archive.read(_BACKDROP) if _BACKDROP in archive.namelist() else b""
        kind, text = UntrustedError if manifest["is_untrusted"] else InputError, manifest["refusal"]
        refusal = kind(text.replace(_PATH, str(path))) if text else None
        return cls(path, manifest["sha256"], manifest["has_table"], chips, backdrop, refusal)


def is_usable(data: bytes, sha256: str, settings: Settings) -> bool:
    """Return whether a kept file is undamaged, is of this scan, and suits these settings.

    The columns are checked as a stream, so this takes little memory.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest, names = json.loads(archive.read(_MANIFEST)), set(archive.namelist())
            needed = {
                f"{number}/{name}.npy"
                for number, chip in enumerate(manifest["chips"], 1)
                for name, cells in chip["columns"].items()
                if cells is None
            }
            is_whole = needed <= names and archive.testzip() is None
        is_list = manifest["has_table"] and (settings.plate.table or settings.plate.passport)
        is_same = (manifest["format"], manifest["sha256"]) == (LIST_FORMAT, sha256)
    except Exception:  # Damage can raise almost any error in zipfile, zlib or json.
        return False
    return is_whole and is_same and not is_list


def _may_be_temporary(error: AstroplateError) -> bool:
    """Return whether an error came from the machine, and not from the scan's bytes."""
    cause = error.__context__
    is_from_system = getattr(cause, "errno", None) is not None
    # Decoders report a lack of memory with the same class of error as damage.
    return is_from_system or isinstance(cause, ImportError) or "memory" in str(cause).lower()


def _described(chip: Table) -> dict[str, Any]:
    """Return all of a chip's table but its columns of numbers, which are given as None."""
    return {name: getattr(chip, name) for name in _PLAIN_FIELDS} | {
        "keywords": chip.keywords,
        "remarks": [remark.replace(chip.file, _PATH) for remark in chip.remarks],
        "warnings": [warning.replace(chip.file, _PATH) for warning in chip.warnings],
        "columns": {k: v.tolist() if is_text(v) else None for k, v in chip.columns.items()},
    }


def _as_plain(value: Any) -> Any:
    """Return a value that JSON lacks in a form that it has. A complex keyword becomes a pair."""
    return [value.real, value.imag] if isinstance(value, complex) else value.item()


def _restored(chip: dict[str, Any], number: int, archive: zipfile.ZipFile, file: str) -> Table:
    columns = {
        name: np.load(io.BytesIO(archive.read(f"{number}/{name}.npy")), allow_pickle=False)
        if cells is None
        else text_array(cells)
        for name, cells in chip["columns"].items()
    }
    table = Table(
        file,
        columns,
        keywords={
            k: complex(*v) if isinstance(v, list) else v for k, v in chip["keywords"].items()
        },
        remarks=tuple(remark.replace(_PATH, file) for remark in chip["remarks"]),
        warnings=tuple(warning.replace(_PATH, file) for warning in chip["warnings"]),
        is_measured=True,
        **{name: chip[name] for name in _PLAIN_FIELDS},
    )
    return table.as_chip(table.frame, table.frame_number) if table.frame else table
