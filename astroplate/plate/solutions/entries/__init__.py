"""The entries of a solution file. Each module writes and reads one part of a solution.

The keys are a promise to users, so they are spelled out here and never taken from names in the
code. `docs/solution-files.md` explains them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from astroplate.arrays import Floats

Entries = Mapping[str, Any]


def as_floats(value: Any, *shape: int) -> Floats:
    """Return a JSON list as an array of this shape, or raise `ValueError`. A null becomes NaN."""
    return np.array(value, dtype=float).reshape(shape or -1)


def as_json_list(values: Floats) -> Any:
    """Return an array as nested lists, with null for a value that JSON cannot hold."""
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()
