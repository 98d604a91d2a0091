"""Choose the name under which each plate's results are written.

A plate keeps its name from run to run, even if it is moved, so one plate's results never replace
those of another. The name is the stem of the plate's file. If another plate has the same stem, the
name begins with as many of the plate's folders as it needs to be unique, as in `1910/a`.
"""

import os
from pathlib import Path

from astroplate.batch.listing import without_packing
from astroplate.batch.record import PlateRecord
from astroplate.batch.state import BatchState
from astroplate.tables.checksums import digest

SUMMARY = "summary"  # No plate may take the name of summary.csv.


def assign_names(state: BatchState) -> str | None:
    """Give a result name to every listed plate that has none. The caller commits the state.

    If a plate got a longer name because a plate of an earlier run has the shorter name, return the
    last such name, so that the user can be warned. Otherwise return None.
    """
    # All moves must be known first, since an edited plate is recognised by its neighbours' move.
    if may_have_moved := state.has_absent_plates():
        for key in state.unnamed_keys():
            _follow_move(state, key)
    lengthened = None
    for key in state.unnamed_keys():
        if not (may_have_moved and _follow_neighbours(state, key)):
            lengthened = _assign_name(state, key) or lengthened
    return lengthened


def _follow_move(state: BatchState, key: bytes) -> None:
    """Recognise a moved or copied plate by its checksum, and give it its earlier name."""
    for old_key, record in _earlier_selves(state, key):
        if record and record.sha256 == state.checksum_of(state.path_of(key)):
            state.add_folder_move(old_key, key)
            state.change_key(old_key, key)
            return


def _follow_neighbours(state: BatchState, key: bytes) -> bool:
    """Give an edited plate its earlier name if the rest of its folder shows a move, and say so."""
    for old_key, _ in _earlier_selves(state, key):
        if state.has_folder_move(old_key, key) and not os.path.lexists(state.path_of(old_key)):
            state.change_key(old_key, key)
            return True
    return False


def _assign_name(state: BatchState, key: bytes) -> str | None:
    """Name one plate. Return the name if an earlier run's plate has one of its possible names."""
    names, is_shortest_shared = _possible_names(state, key)
    allowed = names[1:] if is_shortest_shared else names
    name = next(n for n in allowed if n.lower() != SUMMARY and not state.is_name_taken(n))
    is_lengthened = bool(state.absent_owners(names))
    state.add_name(key, name)
    return name if is_lengthened else None


def _earlier_selves(state: BatchState, key: bytes) -> list[tuple[bytes, PlateRecord | None]]:
    """Return the key and record of each absent plate that this plate may have been before a move.

    A file with the same stem, such as the scan of a list, may have come or gone since the plate was
    named. A plate with the same file name therefore counts under either form of its name.
    """
    path, names = state.path_of(key), _possible_names(state, key)[0]
    either = [*_under_folders(path, path.name), *_under_folders(path, without_packing(path).stem)]
    alike = [own for own in state.absent_owners(either) if state.path_of(own[0]).name == path.name]
    return alike + state.absent_owners(names)


def _under_folders(path: Path, leaf: str) -> list[str]:
    """Return `leaf` alone, and then with more and more of the folders of `path` before it."""
    folders = path.parent.parts[1:]
    return ["/".join([*folders[len(folders) - n :], leaf]) for n in range(len(folders) + 1)]


def _possible_names(state: BatchState, key: bytes) -> tuple[list[str], bool]:
    """Return a plate's possible names, shortest first, and whether the shortest is shared.

    A shared name suits another plate of this run equally well, so neither plate gets it. Plates
    with the same stem in one folder keep their extensions. The last name is always unique.
    """
    path = state.path_of(key)
    stem, needs_extension = without_packing(path).stem, state.has_same_stem_in_folder(key)
    names = _under_folders(path, path.name if needs_extension else stem)
    return [*names, f"{stem}-{digest(key)}"], not needs_extension and state.has_same_stem(path)
