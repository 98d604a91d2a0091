"""The plates and the output folder of `overlap`, which reduces all its plates together.

Plates are found and results are named as in a batch. No result gets a fingerprint, because each
depends on all the plates. A later batch in the same folder therefore replaces them.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from astroplate.batch.folder import SUFFIXES, OutputFolder, open_output_folder
from astroplate.batch.jobs import PlateResult
from astroplate.batch.listing import PlateListing, input_identities
from astroplate.batch.naming import SUMMARY, assign_names
from astroplate.batch.record import PlateRecord
from astroplate.batch.work import result_files
from astroplate.errors import AstroplateError, InputError
from astroplate.messages import Notes, about, progress
from astroplate.overlap.reports.plate_reductions import against_ties, plate_reduction
from astroplate.overlap.reports.summary import tie_rms_arcsec
from astroplate.overlap.solution import JointSolution
from astroplate.plate.reduction.result import ReducedPlate
from astroplate.settings import Request
from astroplate.tables.checksums import identity
from astroplate.tables.files import STATE_FOLDER
from astroplate.tables.writing import TABLE_SUFFIXES


def find_plates(
    named: Sequence[Any],
    request: Request,
    others: Iterable[Path],
    notes: Notes,
    out_dir: Path | None = None,
    with_pictures: bool = False,
) -> list[Any]:
    """Return the named plates with each folder replaced by its plates, or else the log's plates.

    The `others` are the inputs that are not plates. They are left out even if a shell pattern
    names them. Having no plate, or the same plate twice, raises `InputError`.
    """
    plates, not_plates = [], input_identities(others)
    for source in named:
        if not isinstance(source, str | os.PathLike):
            plates.append(source)
        elif os.path.isdir(source):
            folder = Path(source)
            output = out_dir or folder / STATE_FOLDER
            listing = PlateListing([folder], None, output, not_plates, with_pictures)
            listing.check_some_exist()
            plates += sorted(path for _, path in listing)
            notes.remarks += listing.remarks()
        elif len(named) == 1 or identity(Path(source)) not in not_plates:
            plates.append(source)
    return request.plates(plates)


@dataclass(frozen=True)
class JointFolder:
    """The folder for the results of each plate of a joint solution."""

    path: Path
    suffixes: tuple[str, ...]  # Each plate gets a file with each of these extensions.
    plates: Sequence[Path]
    inputs: Sequence[Path]  # the other files that the run reads
    outputs: Sequence[Path]  # the other files that the run writes
    tell: Callable[[str], None]
    warn: Callable[[str], None]

    def check(self) -> None:
        """Raise `InputError` if the folder cannot take the results.

        A new folder is made now only if another output is to go into it.
        """
        if Path("-") in self.plates:
            raise InputError("--out-dir names results after files. Save standard input in a file.")
        if self.path.exists() or identity(self.path) in (identity(p.parent) for p in self.outputs):
            with self._opened():
                pass

    def write(self, solution: JointSolution) -> list[str]:
        """Write every plate's files and summary.csv, and return why any file could not be made.

        A plate that the solution left out is recorded as failed. Only one plate's results are in
        memory at a time.
        """
        indices, failures = defaultdict(list), []
        for index, plate in enumerate(solution.plates):
            indices[plate.placed.exposure.columns.table.file].append(index)
        with self._opened() as folder, progress("Writing the plates") as advance:
            folder.state.commit()
            for entry in folder.state.entries():
                file = str(entry.path)
                record = folder.store(entry, _result(solution, file, indices[file], self.suffixes))
                for warning in record.warnings:
                    self.warn(about(entry.path, warning))
                if indices[file] and not record.is_ok:
                    failures.append(about(entry.path, record.message))
                advance(1 / len(self.plates))
            folder.write_summary()
        return failures

    @contextmanager
    def _opened(self) -> Iterator[OutputFolder]:
        with open_output_folder(self.path, self.tell, self.warn) as folder:
            state = folder.state
            state.list_plates(enumerate(self.plates))
            assign_names(state)
            folder.check_overwrites(chain(self.inputs, state.plates_inside()))
            for path in self.outputs:
                name, suffix = os.path.splitext(os.fsdecode(state.key_of(path)))
                if suffix.lower() in SUFFIXES and (name == SUMMARY or state.is_name_in_run(name)):
                    raise InputError(f"{path} is also a file of --out-dir. Choose another name.")
            yield folder


def _result(
    solution: JointSolution, file: str, indices: list[int], suffixes: tuple[str, ...]
) -> PlateResult:
    """Return the record and the files of the plate whose exposures have these indices."""
    if not indices:
        return PlateResult(PlateRecord(message=_why_left_out(solution, file)))
    tables = tuple(suffix for suffix in suffixes if suffix in TABLE_SUFFIXES)
    try:
        reduced = ReducedPlate(tuple(plate_reduction(solution, index) for index in indices))
        files, warnings = result_files(reduced, tables)
        if others := tuple(suffix for suffix in suffixes if suffix not in tables):
            tied = ReducedPlate(tuple(map(against_ties, reduced.exposures)))
            more, warnings = result_files(tied, others)
            files |= more
    except AstroplateError as error:
        return PlateResult(PlateRecord(message=str(error)))
    # As in a batch, a mosaic is described by all its chips, and any other plate by one exposure.
    parts = reduced.exposures if reduced.is_mosaic else reduced.exposures[:1]
    rms_arcsec = tie_rms_arcsec(*(solution.plates[index] for index in indices[: len(parts)]))
    record = PlateRecord(
        is_ok=True,
        warnings=reduced.warnings + warnings,
        model=mode(part.fitted.map.model.name for part in parts),
        n_reference=sum(int(part.is_reference.sum()) for part in parts),
        rms_arcsec=None if np.isnan(rms_arcsec) else rms_arcsec,
    )
    return PlateResult(record, files)


def _why_left_out(solution: JointSolution, file: str) -> str:
    """Return the warning that tells why a plate is not in the solution."""
    reasons = (w for w in solution.notes.warnings if w.startswith("left out ") and file in w)
    return next(reasons, "it was left out of the joint solution.")
