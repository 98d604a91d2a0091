"""Run shell commands on a pseudo-terminal, so that they print what a user would see."""

import os
import pty
import re
import select
import shlex
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

_LONGEST_SILENCE_S = 600
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class Shell:
    """A shell whose folder, variables and last exit status persist from one command to the next."""

    def __init__(self, folder: Path, environment: dict[str, str], scratch: Path) -> None:
        self.status = 0
        self._environment = environment
        self._variables, self._folder = scratch / "variables", scratch / "folder"
        self._variables.touch()
        self._folder.write_text(str(folder))

    @property
    def folder(self) -> Path:
        """The shell's current folder."""
        return Path(self._folder.read_text().rstrip("\n"))

    def run(self, command: str) -> str:
        """Run a command, set `status`, and return its standard output and error as they came."""
        variables, folder = shlex.quote(str(self._variables)), shlex.quote(str(self._folder))
        save = shlex.quote(f"export -p > {variables}; pwd > {folder}")
        script = f"source {variables}; set -a; trap {save} EXIT; (exit {self.status}); {command}"
        screen, terminal = pty.openpty()
        with subprocess.Popen(
            ["bash", "-c", script],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=terminal,
            stderr=terminal,
            start_new_session=True,
        ) as process:
            os.close(terminal)
            try:
                output = _read_all(screen)
            except BaseException:
                os.killpg(process.pid, signal.SIGKILL)
                raise
            finally:
                self.status = process.wait()
                os.close(screen)
        return re.sub(r"\r+\n", "\n", _COLOUR.sub("", output.decode(errors="replace")))


def _read_all(screen: int) -> bytes:
    output = b""
    while select.select([screen], [], [], _LONGEST_SILENCE_S)[0]:
        chunk = b""
        with suppress(OSError):  # Linux reports the end of a terminal's output as an error.
            chunk = os.read(screen, 2**16)
        if not chunk:
            return output
        output += chunk
    raise TimeoutError(f"The command printed nothing for {_LONGEST_SILENCE_S} s, and was stopped.")
