"""Copy the sample plates, configs and examples that the manual uses into a user's folder."""

import os
from pathlib import Path

from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.tables.files import write_files

FOLDERS = ("sample_plates", "configs", "examples")

_PACKAGE = Path(__file__).parent


def copy_samples(folder: Path, notes: Notes) -> list[Path]:
    """Write the sample files that `folder` lacks, and return their paths.

    An existing file is never replaced. If it differs from the sample, a warning names it.
    """
    samples = {folder / name: path.read_bytes() for name, path in _originals().items()}
    missing = {path: data for path, data in samples.items() if not os.path.lexists(path)}
    for parent in sorted({path.parent for path in missing}):
        try:
            parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"the folder {parent} cannot be made: {error.strerror}. Choose another folder."
            ) from None
    write_files(missing)
    place = "the current folder" if folder == Path() else str(folder)
    if len(missing) == len(samples):
        notes.inform(f"Wrote {', '.join(f'{name}/' for name in FOLDERS)} in {place}.")
    elif missing:
        notes.inform(f"Wrote {count(len(missing), 'missing file')}: {listed(map(str, missing))}.")
    else:
        notes.inform(f"Wrote nothing, because every sample file is already in {place}.")
    if changed := [str(path) for path, data in samples.items() if not _holds(path, data)]:
        notes.warn(
            f"these files differ from the samples, and were kept: {listed(changed)}. To get an "
            "original back, rename or delete your file and run this again."
        )
    return list(missing)


def _originals() -> dict[Path, Path]:
    """Return each sample's file by its relative name, from the wheel or else from the checkout."""
    bundled = _PACKAGE / "bundled"  # pyproject.toml puts the folders here in a wheel.
    root = bundled if bundled.is_dir() else _PACKAGE.parent
    if not all((root / name).is_dir() for name in FOLDERS):
        raise InputError("this installation has no sample files. Install astroplate again.")
    paths = (path for name in FOLDERS for path in sorted((root / name).rglob("[!.]*")))
    return {path.relative_to(root): path for path in paths if path.is_file()}


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == data
    except OSError:
        return False
