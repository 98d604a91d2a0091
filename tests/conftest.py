import csv
import io
import os
import socket
from dataclasses import dataclass

import pytest
from hypothesis import settings

from astroplate.cli.main import run
from tests.support.paths import ROOT

pytest_plugins = ["tests.support.browser"]

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def offline_and_debugging(monkeypatch, request, tmp_path_factory):
    """Only a test marked `loopback` may connect, and only to this machine."""
    allowed = ["127.0.0.1"] if request.node.get_closest_marker("loopback") else []
    connect, look_up = socket.socket.connect, socket.getaddrinfo

    def checked(host):
        assert host in allowed, "the network was touched"
        return host

    monkeypatch.setattr(socket.socket, "connect", lambda s, to: connect(s, (checked(to[0]), to[1])))
    monkeypatch.setattr(socket, "getaddrinfo", lambda h, *a, **k: look_up(checked(h), *a, **k))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # The workers of one run share a cache, so that the index of the sky is built only once.
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    monkeypatch.setenv("ASTROPLATE_CACHE", str(shared / "cache"))
    monkeypatch.setenv("ASTROPLATE_DEBUG", "1")


def _shared(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip("real data belong to others, and are read from ../shared/data")
    return folder


@pytest.fixture(scope="session")
def plates():
    return _shared("plates")


@pytest.fixture(scope="session")
def doubles():
    return _shared("doubles")


@pytest.fixture(scope="session")
def images():
    return _shared("images")


@pytest.fixture(scope="session")
def ratan():
    return _shared("ratan")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    def refused(self, code, *phrases):
        """One line that holds every phrase, and no result."""
        assert (self.code, self.out) == (code, ""), self.err
        assert self.err.count("\n") == 1, self.err
        for phrase in phrases:
            assert phrase in self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def closed_port():
    """One of our own, which nothing listens on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
