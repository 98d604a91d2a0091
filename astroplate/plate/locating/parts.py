"""Decide to which chip and which exposure of a solution each row of a table belongs."""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Array, Bools, Ints
from astroplate.errors import InputError, count, listed
from astroplate.messages import Notes
from astroplate.plate.input.exposures import row_times
from astroplate.plate.solutions.plate_solution import PlateSolution
from astroplate.tables.chips import FRAME_COLUMN, frame_column
from astroplate.tables.columns import Columns
from astroplate.tables.result_table import Column
from astroplate.tables.table import text_array

EXPOSURE_COLUMN = "exposure"
_SAME_TIME_DAYS = 1 / 86400


@dataclass(frozen=True)
class RowParts:
    """The chip and the exposure that a table names for each of its rows."""

    solution: PlateSolution
    columns: Columns

    def chips(self, notes: Notes) -> Array:
        """Return the name of each row's chip, or an empty string if the row names none.

        A name that the solution does not know raises `InputError`.
        """
        table, heading = self.columns.table, self.heading(FRAME_COLUMN)
        if not self.solution.is_mosaic or not (table.frame or heading):
            return text_array([""] * len(table))
        given = table.text(heading) if heading else text_array([table.frame] * len(table))
        unsolved = self.solution.document["unsolved_chips"]
        known = {name.lower(): name for name in (*self.solution.chips, *unsolved, "")}
        for part in self.solution.parts:
            known.setdefault(str(part.entries.get("chip_number")), part.chip)
        for row, name in enumerate(given.tolist()):
            if name.lower() not in known:
                raise InputError(
                    f"{table.where(row)}: the solution has no chip '{name}'. Choose from: "
                    f"{listed(self.solution.chips)}."
                )
        names = text_array(known[name.lower()] for name in given.tolist())
        if n_unsolved := int(np.isin(names, list(unsolved)).sum()):
            notes.warn(
                f"no result is given for {count(n_unsolved, 'row')} on a chip that was not solved "
                f"({listed(unsolved)})."
            )
        return names

    def exposures(self, chip: str, rows: Ints) -> tuple[Ints, Ints]:
        """Return for these rows of a chip the index of the part, and of the repeated images.

        Each is −1 where the chip has several and the row names none.
        """
        indices = np.array(self.solution.chips[chip])
        first, unknown = self.solution.parts[indices[0]], np.full(len(rows), -1)
        if len(indices) == 1:
            n_sets = len(first.repeats.folds) if first.repeats else 1
            set_of = self._numbered(rows, n_sets) if n_sets > 1 else unknown
            return indices.repeat(len(rows)), set_of
        which = self._timed(rows, indices)
        if (untimed := which < 0).any():
            which[untimed] = self._numbered(rows[untimed], len(indices))
        return np.where(which < 0, -1, indices[which]), unknown

    def heading(self, name: str) -> str | None:
        """Return the heading of the column with this name, in any letter case, or None."""
        return next((own for own in self.columns.table.columns if own.lower() == name), None)

    def flagged(self, word: str) -> Bools:
        """Mark the rows of an earlier result that have this word among their flags."""
        table = self.columns.table
        if "flags" not in table.columns or table.columns["flags"].ndim > 1:
            return np.zeros(len(table), dtype=bool)
        return np.strings.find(table.text("flags"), word) >= 0

    def result_columns(self, part_of: Ints, set_of: Ints) -> dict[str, Column]:
        """Return the columns `exposure` and `frame`, as far as the solution has several of each."""
        parts, chips, added = self.solution.parts, self.solution.chips, {}
        if len(parts) > len(chips) or any(part.repeats for part in parts):
            place = np.array([chips[part.chip].index(k) for k, part in enumerate(parts)])
            is_timed = np.array([len(chips[part.chip]) > 1 for part in parts])
            numbers = np.where(is_timed[part_of], place[part_of], set_of) + 1
            added[EXPOSURE_COLUMN] = Column(numbers, description="Number of the exposure, from 1")
        if self.solution.is_mosaic:
            given = self.chips(Notes())
            found = text_array([*(part.chip for part in parts), ""])[part_of]
            names = np.where(given == "", found, given)
            added[FRAME_COLUMN] = Column(names, description=frame_column("", 0).description)
        return added

    def _numbered(self, rows: Ints, n_exposures: int) -> Ints:
        """Return the index that the column `exposure` gives to each of these rows, or −1."""
        if (heading := self.heading(EXPOSURE_COLUMN)) is None:
            return np.full(len(rows), -1)
        table = self.columns.table[rows]
        # In a result, the exposure of such a row is only the most probable.
        numbers = np.where(self.flagged("exposure_unknown")[rows], np.nan, table.numbers(heading))
        is_bad = ~np.isnan(numbers) & ~np.isin(numbers, np.arange(1, n_exposures + 1))
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise InputError(
                f"{table.where(row)}, column {heading}: the plate has no exposure "
                f"{numbers[row]:g}. Give a number from 1 to {n_exposures}, or rename the column if "
                "it means something else."
            )
        return np.asarray(np.nan_to_num(numbers) - 1, dtype=int)

    def _timed(self, rows: Ints, indices: Ints) -> Ints:
        """Return which of the parts `indices` has each row's time, or −1 for a row with none."""
        times = [self.solution.parts[index].time for index in indices]
        jd = row_times(self.columns, times[0])[0]
        apart_days = np.abs(jd[rows, None] - [time.jd if time else np.inf for time in times])
        is_other = np.zeros(len(jd), dtype=bool)
        is_other[rows] = apart_days.min(axis=1) > _SAME_TIME_DAYS
        complaint = f"is not the time of an exposure; choose from {listed(map(str, times), 4)}"
        self.columns.refuse(is_other, "time", complaint)
        return np.where(np.isnan(jd[rows]), -1, np.argmin(np.nan_to_num(apart_days), axis=1))
