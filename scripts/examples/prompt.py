"""Act as Python's prompt: read statements as lines of JSON, and answer with what they print.

This file runs as a script in the environment under test, so it uses only the standard library.
"""

import io
import json
import os
import sys
import traceback
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any


def execute(source: str, variables: dict[str, Any]) -> tuple[str, bool]:
    """Return all that a statement prints, with its warnings, and whether it raised an exception."""
    printed, has_raised = io.StringIO(), False

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if (line := f"{category.__name__}: {message}\n") not in printed.getvalue():
            printed.write(line)

    warnings.showwarning = show
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            if not all(line.lstrip().startswith("#") for line in source.splitlines()):
                exec(compile(source + "\n", "<stdin>", "single"), variables)
        except Exception as error:
            has_raised = True
            print("Traceback (most recent call last):\n  ...")
            print(*traceback.format_exception_only(error), sep="", end="")
    return printed.getvalue(), has_raised


if __name__ == "__main__":
    # A child process that prints must not write into the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    warnings.simplefilter("always")
    session: dict[str, Any] = {"__name__": "__main__"}
    with answers:
        for request in sys.stdin:
            print(json.dumps(execute(json.loads(request), session)), file=answers, flush=True)
