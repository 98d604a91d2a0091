"""Which row of an observing log belongs to which plate."""

import os
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from astroplate.errors import InputError
from astroplate.notation.yaml_text import Entry


@dataclass(frozen=True)
class Log:
    path: Path
    rows: dict[str, list[Entry]]

    @property
    def plates(self) -> list[Path]:
        return [self.path.parent / name for name in self.rows]

    def entries(self, plate: Path) -> list[Entry]:
        """By the path from the log's folder, or else by a name that only one row has."""
        for key in (os.path.realpath(plate), plate.name, plate.stem):
            if len(names := self._names.get(key, [])) == 1:
                return self.rows[names[0]]
        raise InputError(
            f"{plate} is not in {self.path}. Add a row for it, with its path from there."
        )

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self.rows:
            for key in {os.path.realpath(self.path.parent / name), Path(name).name}:
                names[key].append(name)
        return names
