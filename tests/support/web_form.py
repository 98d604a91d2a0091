"""Start `astroplate ratan-web`, and ask it and `ratan-eph` for the same table."""

import subprocess
import sys
import urllib.request
from contextlib import contextmanager

from tests.support.paths import ROOT

SOURCES = "id,ra,dec\n3C 84,49.950667,41.511696\n3C 273,187.277915,2.052388\nTwin,1,2\nTwin,3,4\n"

_SETTINGS = {
    "temperature": "weather.temperature",
    "pressure": "weather.pressure",
    "humidity": "weather.humidity",
    "refraction-constant": "ratan.refraction_constant",
    "pmra": "ratan.pmra",
    "pmdec": "ratan.pmdec",
    "epoch": "ratan.epoch",
    "polar": "feature.polar",
}


@contextmanager
def form_server(*options):
    """Yield the process and its address, as soon as it says that it is ready."""
    command = [sys.executable, "-m", "astroplate", "ratan-web", "--port", "0", *map(str, options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        try:
            address = process.stdout.readline().strip()
            assert address, process.stderr.read()
            yield process, address
        finally:
            process.kill()


def fetched(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(address, timeout=120) as response:
        return response.read().decode()


def command_for(fields):
    """The arguments of `ratan-eph` that mean the same as these fields of the form."""
    options = [
        f"--set={_SETTINGS[name]}={value}" if name in _SETTINGS else f"--{name}={value}"
        for name, value in fields.items()
        if name != "object"
    ]
    return ["ratan-eph", *options, "--", fields["object"]]
