"""The fresh folder, shell and Python session in which the examples of one page run."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.examples.pages import Example
from scripts.examples.shell import Shell

_SHOWN_HOME = "/home/user"
_INHERITED = ("LD_LIBRARY_PATH", "OPENBLAS_CORETYPE", "NPY_DISABLE_CPU_FEATURES", "TMPDIR")


class Workspace:
    """A new user's home, with a shell in its empty folder `plates`."""

    def __init__(self, home: Path, programs: Path, store: Path, cache: Path, stack: ExitStack):
        self._programs, self._stack = programs, stack
        self._shown_paths = {cache: f"{_SHOWN_HOME}/.cache/astroplate", home: _SHOWN_HOME}
        self._environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        self._environment |= {
            "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "ASTROPLATE_CACHE": str(cache),
            "MPLCONFIGDIR": str(store / "matplotlib"),
            "MPLBACKEND": "agg",
            "OPENBLAS_NUM_THREADS": "1",
            "TQDM_DISABLE": "1",  # A terminal shows no trace of a progress bar that has finished.
            "COLUMNS": "100",
            "LINES": "40",
            "LC_ALL": "C.UTF-8",
            "TZ": "UTC",
        }
        (home / "plates").mkdir()
        self.shell = Shell(home / "plates", self._environment, home)

    def add_samples(self) -> None:
        """Copy the sample files into the shell's folder, as a user would."""
        output = self.shell.run("astroplate samples")
        if self.shell.status:
            raise ChildProcessError(f"The samples could not be copied: {output}")

    def run(self, example: Example) -> tuple[list[str], bool]:
        """Return the lines that an example prints, and whether it failed."""
        if example.is_python:
            output, has_failed = self._ask_python(example.source)
        else:
            output, has_failed = self.shell.run(example.source), self.shell.status != 0
        for path, shown in self._shown_paths.items():
            output = output.replace(str(path), shown)
        return [line.rstrip() for line in output.rstrip().splitlines()], has_failed

    def _ask_python(self, source: str) -> tuple[str, bool]:
        assert self._python.stdin and self._python.stdout
        print(json.dumps(source), file=self._python.stdin, flush=True)
        if not (answer := self._python.stdout.readline()):
            raise ChildProcessError("Python stopped during this statement.")
        output, has_raised = json.loads(answer)
        return output, has_raised

    @cached_property
    def _python(self) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            [self._programs / "python", "-P", Path(__file__).with_name("prompt.py")],
            cwd=self.shell.folder,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        return self._stack.enter_context(process)


@contextmanager
def workspace(programs: Path, store: Path, *, has_own_cache: bool) -> Iterator[Workspace]:
    """Yield a workspace that runs `python` and `astroplate` from the folder `programs`.

    `store` keeps what is slow to make and the same for every page, such as the index of the sky.
    """
    with TemporaryDirectory(prefix="astroplate-") as name, ExitStack() as stack:
        home = Path(name).resolve()
        cache = home / ".cache" / "astroplate" if has_own_cache else store / "cache"
        yield Workspace(home, programs, store, cache, stack)
