"""Hold more records than memory can, and sort them, in temporary files."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from astroplate.arrays import Array, Ints

BATCH_BYTES = 64 * 2**20  # the most that is sorted in memory at once

_MOST_PARTS, _SAMPLED = 32, 4096

Key = Callable[[Array], Array]


class Spill:
    """A list of records in a file that has no name, and so vanishes even if the process is killed.

    Records that are added may differ in the width of a text field. All are read at the widest.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._runs: list[tuple[np.dtype[Any], int]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return sum(n for _, n in self._runs)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which the records are read."""
        return max((dtype for dtype, _ in self._runs), key=lambda dtype: dtype.itemsize)

    def append(self, records: Array) -> None:
        """Add records at the end. This must not be done once reading has begun."""
        if len(records):
            self._file.write(np.ascontiguousarray(records).view(np.uint8).data)
            is_same = self._runs and self._runs[-1][0] == records.dtype
            self._runs.append(
                (records.dtype, len(records) + (self._runs.pop()[1] if is_same else 0))
            )

    def truncate(self, n_records: int) -> None:
        """Keep only the first `n_records`."""
        while (n_extra := len(self) - n_records) > 0:
            dtype, n = self._runs.pop()
            self._runs += [(dtype, n - n_extra)] * (n > n_extra)
        self._file.seek(self._file.truncate(sum(d.itemsize * n for d, n in self._runs)))

    def chunks(self, n_bytes: int | None = None) -> Iterator[Array]:
        """Yield the records in order, at most `n_bytes` at a time."""
        self._file.seek(0)
        widest = self.dtype if self._runs else None
        for dtype, n in self._runs:
            assert widest is not None
            step = max((n_bytes or BATCH_BYTES // 4) // widest.itemsize, 1)
            for start in range(0, n, step):
                data = self._file.read(min(step, n - start) * dtype.itemsize)
                yield np.frombuffer(data, dtype).astype(widest, copy=False)

    def whole(self) -> Array:
        """Return all the records."""
        chunks = list(self.chunks(len(self) * self.dtype.itemsize))
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)

    def sample(self, most: int) -> Array:
        """Return at most `most` records, evenly spaced from the first."""
        step, parts, n_seen = len(self) // most + 1, [], 0
        for chunk in self.chunks():
            parts.append(chunk[-n_seen % step :: step].copy())
            n_seen += len(chunk)
        return np.concatenate(parts)

    def split(self, n_parts: int, part_of: Callable[[Array], Ints]) -> Iterator["Spill"]:
        """Move each record to the part that `part_of` gives, and yield the parts that have any."""
        with ExitStack() as stack:
            parts = [stack.enter_context(Spill(self.folder)) for _ in range(n_parts)]
            for chunk in self.chunks():
                homes = part_of(chunk)
                for home in np.flatnonzero(np.bincount(homes)):
                    parts[home].append(chunk.take(np.flatnonzero(homes == home)))
            self.truncate(0)
            for part in filter(len, parts):
                yield part
                part.truncate(0)

    def batches(self, key_for: Callable[[Array], Key]) -> Iterator[Array]:
        """Yield the records in batches that fit in memory, each with lower keys than the next.

        `key_for` is given a sample of the records that are to be divided, and returns the function
        that gives their keys. Records with equal keys stay together.
        """
        n_records, n_bytes = len(self), len(self) * self.dtype.itemsize
        if n_bytes <= BATCH_BYTES:
            yield self.whole()
            return
        n_parts = min(math.ceil(1.2 * n_bytes / BATCH_BYTES), _MOST_PARTS)
        key = key_for(sample := self.sample(_SAMPLED))
        edges = np.sort(key(sample))[np.arange(1, n_parts) * len(sample) // n_parts]
        for part in self.split(n_parts, lambda chunk: np.searchsorted(edges, key(chunk), "right")):
            yield from part.batches(key_for) if len(part) < n_records else [part.whole()]

    def sorted(self) -> Iterator[Array]:
        """Yield plain values, such as numbers or byte strings, in increasing order, in batches."""
        return map(np.sort, self.batches(lambda _: np.asarray))
