"""The function that copies the sample files."""

from pathlib import Path

from astroplate.api.arguments import PathLike, warn_of
from astroplate.errors import InputError
from astroplate.messages import Notes


def samples(folder: PathLike = ".") -> list[Path]:
    """Copy the sample files that the manual uses, and return the paths that were written.

    As with `astroplate samples`, the folders sample_plates, configs and examples are written in
    `folder`, which is created if it does not exist. A file that is already there is never replaced.
    If such a file differs from the sample, a warning names it.
    """
    from astroplate.sample_files import copy_samples

    try:
        path, notes = Path(folder), Notes()
    except TypeError:
        raise InputError(f"folder must be a path, such as 'practice', not {folder!r}.") from None
    written = copy_samples(path, notes)
    warn_of(notes.warnings)
    return written
