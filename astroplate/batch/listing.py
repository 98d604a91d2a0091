"""Find the plates of a run: the files named, those in named folders, or those in the log."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astroplate.errors import InputError, count
from astroplate.settings.sources import NO_PLATE, LogLookup
from astroplate.tables.checksums import identity
from astroplate.tables.files import STATE_FOLDER

_FITS_SUFFIXES = frozenset((".fits", ".fit", ".fts"))
_PLATE_SUFFIXES = _FITS_SUFFIXES | {
    *(".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", ".cat", ".xy", ".xlsx", ".ecsv"),
    *(".ldac", ".xyls", ".axy", ".corr", ".vot", ".xml"),
}
# A folder often holds previews and photographs of envelopes, so these count only on request.
_PICTURE_SUFFIXES = frozenset((".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg"))


def without_packing(path: Path) -> Path:
    """Return the path without a final .gz or .fz, so that its stem is the plate's name."""
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".fz") else path


def may_be_image(path: Path) -> bool:
    """Return whether a file has the extension of a FITS, TIFF, PNG or JPEG file."""
    return (suffix := _suffix_of(path)) in _FITS_SUFFIXES or suffix in _PICTURE_SUFFIXES


def _suffix_of(path: Path) -> str:
    """Return the extension of a file's format, in lower case. Only FITS is packed as .fz."""
    return ".fits" if path.suffix.lower() == ".fz" else without_packing(path).suffix.lower()


def input_identities(inputs: Iterable[Path]) -> set[str]:
    """Return the `others` of a `PlateListing` for these files and catalogue folders."""
    return {os.path.realpath(path) if os.path.isdir(path) else identity(path) for path in inputs}


@dataclass
class _Ignored:
    """The number of the files of one kind that were ignored, and the first of them."""

    number: int = 0
    first: Path | None = None

    def add(self, path: Path) -> None:
        self.number, self.first = self.number + 1, min(self.first or path, path)


@dataclass
class PlateListing:
    """The plates of a run. Each iteration searches again, so the list is never held in memory."""

    named: Sequence[Path]
    log: LogLookup | None
    out_dir: Path
    others: Collection[str]  # the `input_identities` of the inputs that are not plates
    with_pictures: bool = False  # If true, a folder's TIFF, PNG and JPEG files are plates too.
    _pictures: _Ignored = field(default_factory=_Ignored, init=False)
    _unknown: _Ignored = field(default_factory=_Ignored, init=False)

    def __iter__(self) -> Iterator[tuple[int, Path]]:
        """Yield each plate with its rank, which is its order on the command line or in the log.

        The plates in a folder share the folder's rank, and come in no particular order.
        """
        self._pictures, self._unknown = _Ignored(), _Ignored()
        if not self.named and self.log:
            here = Path.cwd()  # The log was opened by its absolute path.
            for rank, path in enumerate(self.log.plates):
                yield rank, path.relative_to(here) if path.is_relative_to(here) else path
        for rank, path in enumerate(self.named):
            if str(path) == "-":
                raise InputError("a batch cannot read standard input. Save the plate in a file.")
            if not os.path.isdir(path):
                # A shell pattern such as *.csv also matches the log and the catalogue.
                if len(self.named) == 1 or not self._is_other(path):
                    yield rank, path
            elif os.path.realpath(path) == os.path.realpath(self.out_dir):
                raise InputError(
                    f"--out-dir {path} is the folder of plates. Choose another folder."
                )
            else:
                yield from ((rank, plate) for plate in self._within(path, ()))

    def check_some_exist(self) -> None:
        """Raise `InputError` unless at least one plate exists.

        Otherwise a disc that is not mounted would fail every plate and make its results stale.
        """
        first = None
        for _, plate in self:
            if os.path.exists(plate):
                return
            first = first or plate
        if first:
            raise InputError(f"{first}: no such file, and no other plate exists. Check the folder.")
        if not self.named:
            raise InputError(NO_PLATE)
        if self._pictures.first:
            raise InputError(
                f"{self.named[0]} holds no table, but it holds images such as "
                f"{self._pictures.first}. Add --images to measure them."
            )
        raise InputError(
            f"{self.named[0]} holds no table or image with a known extension, such as .csv or "
            ".fits. Name the plates, or list them in a --log."
        )

    def remarks(self) -> list[str]:
        """Return remarks about the files that the last iteration ignored, if there are any."""
        pictures, unknown = self._pictures, self._unknown
        about_pictures = (
            f"Ignored {count(pictures.number, 'image')}, such as {pictures.first}. Add --images to "
            "measure TIFF, PNG and JPEG files."
        )
        about_unknown = (
            f"Ignored {count(unknown.number, 'file')} without the extension of a table, such as "
            f"{unknown.first}."
        )
        return [about_pictures] * bool(pictures.number) + [about_unknown] * bool(unknown.number)

    def _is_other(self, path: Path) -> bool:
        """Return whether a file is another input of the run, or lies in a catalogue's folder."""
        own = identity(path)
        return own in self.others or own.rpartition(os.sep)[0] in self.others

    def _within(self, folder: Path, above: tuple[str, ...]) -> Iterator[Path]:
        """Yield the plates in a folder, to any depth, except those in output folders.

        `above` holds the real paths of the enclosing folders, which stops a loop of symbolic links.
        """
        real = os.path.realpath(folder)
        is_output = real == os.path.realpath(self.out_dir) or os.path.isdir(folder / STATE_FOLDER)
        if above and (real in above or is_output):
            return
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    path = folder / entry.name
                    if entry.name.startswith((".", "~$")) or "readme" in entry.name.lower():
                        continue
                    if os.path.isdir(path):
                        yield from self._within(path, (*above, real))
                    elif not self._is_other(path) and self._is_plate(path, (*above, real)[0]):
                        yield path
        except OSError:
            yield folder  # The unreadable folder fails like a plate, so the summary names it.

    def _is_plate(self, path: Path, top: str) -> bool:
        """Return whether a file under the folder `top` is a plate. Count it if it is ignored."""
        if (suffix := _suffix_of(path)) in _PLATE_SUFFIXES:
            return True
        if suffix not in _PICTURE_SUFFIXES:
            self._unknown.add(path)
        elif path.with_suffix(".csv").exists() and Path(top, STATE_FOLDER).is_dir():
            return False  # The user has named an output folder, and this is the plot of a result.
        elif self.with_pictures:
            return True
        else:
            self._pictures.add(path)
        return False
