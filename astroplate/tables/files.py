"""Check output paths, and write files so that a failure leaves the existing files intact."""

import os
import stat
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from astroplate.errors import InputError

# A file that may not fit in memory is given in pieces.
Content = bytes | Iterable[bytes]

STATE_FOLDER = ".astroplate"  # Every output folder of a batch has this subfolder.


def check_destinations(
    outputs: Mapping[str, tuple[Path | None, Sequence[str]]], inputs: Iterable[Path]
) -> None:
    """Refuse unusable output paths before any work is done.

    `outputs` maps each option to its path and its allowed extensions. A path must be in an existing
    folder, and must not be an input or another output, nor lie in a folder that is an input.
    """
    taken = [(path, "an input") for path in inputs]
    for option, (path, suffixes) in outputs.items():
        if path is None:
            continue
        for other, role in taken:
            if _same_file(path, other):
                raise InputError(f"{option} {path} is also {role}. Choose another name.")
        if any(_same_file(path.parent, other) for other, _ in taken):
            raise InputError(
                f"{option} {path} would be read as part of {path.parent} by the next run. Choose "
                "another folder."
            )
        taken.append((path, "another output"))
        _check_name(path, option, suffixes)


def _check_name(path: Path, option: str, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        choices = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise InputError(f"{option} {path}: the name must end in {choices}.")
    try:
        if path.is_dir():
            raise InputError(f"{option} {path} is a folder. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"{option} {path}: there is no folder {path.parent}. Create it first.")
    except OSError as error:
        raise InputError(f"{option} {path}: {error.strerror}. Choose another name.") from None


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write every file under a temporary name, and rename them only when all are complete."""
    staged: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            target = Path(os.path.realpath(path))  # Write to a link's target, and keep the link.
            existing = target.stat() if target.exists() else None
            if existing and not stat.S_ISREG(existing.st_mode):
                _write(target, data)  # A pipe or a device must not be replaced.
                continue
            staged[target] = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
            _write(staged[target], data)
            if existing:
                staged[target].chmod(stat.S_IMODE(existing.st_mode))
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Check the folder's permissions and "
            "free space."
        ) from None
    finally:
        for temporary in staged.values():
            if temporary.exists():
                temporary.unlink()


def _write(path: Path, content: Content) -> None:
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        with path.open("wb") as file:
            file.writelines(content)


def _same_file(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)
