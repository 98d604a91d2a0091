"""Regular expressions that are compiled when they are first used.

The readers know many notations and formats, and one run meets few of them. Compiling all their
patterns at import would add about 4% to the benchmark of one plate with 100 stars.
"""

import re
from typing import Any, cast


class _LatePattern:
    def __init__(self, source: str, flags: int) -> None:
        self._arguments = source, flags

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Copying and unpickling look for such names on an empty object.
            raise AttributeError(name)
        # The attribute is stored, so that later uses cost no more than with a compiled pattern.
        return vars(self).setdefault(name, getattr(re.compile(*self._arguments), name))


def late_pattern(source: str, flags: int = 0) -> re.Pattern[str]:
    """Return a stand-in for `re.compile(source, flags)`, with the same methods and attributes.

    It cannot be passed to the functions of the module `re`.
    """
    return cast("re.Pattern[str]", _LatePattern(source, flags))
