"""Release 0.1.0, unpacked from the history, so that it can be timed beside the present code."""

import atexit
import compileall
import functools
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.processes import ASTROPLATE

RELEASE = "release 0.1.0"
_COMMIT = "9c531a2"
_REPOSITORY = Path(__file__).resolve().parents[1]


@functools.cache
def release_python() -> tuple[str, ...]:
    """Return the command for a Python that imports the release, with a cache of its own."""
    folder = Path(tempfile.mkdtemp(prefix="astroplate-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = ["git", "-C", _REPOSITORY, "archive", _COMMIT, "astroplate"]
    packed = subprocess.run(archive, stdout=subprocess.PIPE, check=False)
    if packed.returncode:
        raise SystemExit(f"Timing {RELEASE} needs a clone that has the commit {_COMMIT}.")
    subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
    compileall.compile_dir(folder, quiet=1)
    settings = f"PYTHONPATH={folder}", f"ASTROPLATE_CACHE={folder / 'cache'}"
    # Without -P, a folder `astroplate` in the working directory would be imported instead.
    return ("env", *settings, sys.executable, "-P")


def as_released(command: Sequence[object]) -> list[object]:
    """Return a command that begins with `ASTROPLATE`, changed so that it runs the release."""
    assert tuple(command[: len(ASTROPLATE)]) == ASTROPLATE
    return [*release_python(), *command[1:]]
