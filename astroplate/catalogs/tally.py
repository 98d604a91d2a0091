"""Answer questions about all the rows of a table, which may be seen only a piece at a time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from astroplate.arrays import Bools

Answer = TypeVar("Answer")
Counts = Mapping[Any, Any]  # the number of rows of each kind


class Tally:
    """The counts of a table's rows, each under the name of the question that it answers.

    A new tally answers from the rows that it is first shown, which is right for a whole table. For
    a table in pieces, that answer is kept for every piece while the true counts are added up. If
    `is_settled` then fails, the pieces are read again with a tally that has those `totals`.
    """

    def __init__(
        self, totals: Mapping[str, Counts] | None = None, *, is_final: bool = True
    ) -> None:
        self.is_final = is_final  # If not, a count may be that of only the first piece.
        self.counted: dict[str, Counter[Any]] = defaultdict(Counter)
        self._totals = dict(totals or {})
        self._rules: dict[str, Callable[[Counts], object]] = {}

    def counts(self, question: str, here: Counts) -> Counts:
        """Return the number of rows of each kind, for a message. Kinds with no row are left out."""
        here = {kind: int(n) for kind, n in here.items() if n}
        self.counted[question].update(here)
        return self._totals.setdefault(question, here)

    def count(self, question: str, marks: Bools) -> int:
        """Return the number of marked rows, for a message."""
        return int(self.counts(question, {True: np.count_nonzero(marks)}).get(True, 0))

    def decide(self, question: str, here: Counts, rule: Callable[[Counts], Answer]) -> Answer:
        """Return what a `rule` makes of the counts, for a choice that changes the stars."""
        self._rules[question] = rule
        return rule(self.counts(question, here))

    def any(self, question: str, marks: Bools) -> bool:
        """Return whether any row is marked, for a choice that changes the stars."""
        return self.decide(question, {True: np.count_nonzero(marks)}, bool)

    @property
    def is_settled(self) -> bool:
        """Whether every choice was the one that the counts of all the rows give."""
        return all(
            rule(self._totals[question]) == rule(self.counted[question])
            for question, rule in self._rules.items()
        )
