"""The targets that the setting plate.target_ids marks by their ids, and may rename."""

from collections.abc import Sequence
from dataclasses import replace

from astroplate.errors import InputError, listed
from astroplate.plate.input.measurements import Measurements, row_ids
from astroplate.settings.values import TargetIds
from astroplate.tables.columns import Columns


def renamed(measures: Measurements, targets: TargetIds) -> Measurements:
    """Return the measurements with each target's new id in place of the id in the list."""
    ids = measures.id.copy()
    for listed_id, name in targets:
        ids[measures.id == listed_id] = name
    return replace(measures, id=ids)


def check_targets(parts: Sequence[Columns], targets: TargetIds) -> None:
    """Raise `InputError` unless each id is on one chip, and no new id is that of another row.

    `parts` are the columns of all the exposures and chips of one file.
    """
    file, chips = parts[0].table.file, dict[str, set[str]]()
    for part in parts:
        chips.setdefault(part.table.frame, set()).update(row_ids(part).tolist())
    for number, (given, name) in enumerate(targets):
        own = {frame: targets.on_chip(frame) for frame in chips}
        frames = [frame for frame, ids in chips.items() if own[frame][number][0] in ids]
        if not frames:
            raise InputError(
                f"{file} has no row with the id '{given}', which --target (plate.target_ids) "
                f"names. {_remedy(parts[0])}"
            )
        if len(frames) > 1:
            raise InputError(
                f"{file}: the target's id '{given}' is on the chips {listed(frames)}. Write the "
                f"chip before the id, as in {frames[0]}:{given}."
            )
        if name in chips[frames[0]] - {listed_id for listed_id, _ in own[frames[0]]}:
            raise InputError(
                f"{file}: the new id '{name}' of a target belongs to another row. Choose another "
                "name."
            )


def _remedy(columns: Columns) -> str:
    """Return a sentence that says where the ids of a plate's rows can be found."""
    if columns.table.is_measured:
        return "Find the object's id in the list that astroplate measure makes of this image."
    if "id" not in columns:
        return "The list has no ids, so give the number of a row. The first row is 1."
    examples = listed(dict.fromkeys(filter(None, columns.text("id").tolist())), 4)
    return f"Give a value of the column {columns.headings['id']}: {examples or 'it is blank'}."
