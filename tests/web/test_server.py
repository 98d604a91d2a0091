"""The real server: how it starts and stops, and many requests at once."""

import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest

import astroplate
from astroplate.sky.bodies import BODIES
from tests.support.web_form import command_for, fetched, form_server

pytestmark = pytest.mark.loopback


def test_twenty_requests_at_once_get_their_own_answers(cli):
    """All but the Sun are read from DE440 for the first time while other requests run."""
    requests = [
        {"object": name, "date": f"{2000 + k}-03-01", "azimuth": k, "zone": f"+{k % 12}", "days": 2}
        for k, name in enumerate([*BODIES, *BODIES])
    ]
    with form_server() as (process, address), ThreadPoolExecutor(20) as pool:
        assert address.startswith("http://127.0.0.1:")
        answers = list(
            pool.map(fetched, (f"{address}?format=csv&{urlencode(r)}" for r in requests))
        )
        process.terminate()
        assert process.wait(60) == 0
        assert process.stderr.read() == "The form is ready at this address. Press Ctrl-C to stop.\n"
    assert len(set(answers)) == 20
    assert answers == [cli(*command_for(fields)).out for fields in requests]


@pytest.mark.long
def test_ctrl_c_ends_the_server_quietly():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A child inherits "ignore".
    try:
        with form_server("-q") as (process, _):
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (0, "")
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_busy_port(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        cli("ratan-web", "--port", port).refused(2, f"port {port}", "in use", "--port 0")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--catalog", "absent.csv"), "absent.csv"),
        (("--zone", "Moskva"), "no time zone"),
        (("--set", "site.latitude=40"), "site.longitude"),
        (("--port", 70000), "0 to 65535"),
        (("--host", ""), "--host is empty"),
    ],
)
def test_bad_settings_are_refused_at_the_start(cli, options, words):
    cli("ratan-web", "--port", 0, *options).refused(2, words)


def test_the_python_function_uses_its_port_and_catalogue():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(astroplate.InputError, match=f"port {port}"):
            astroplate.ratan_web(port=port)
        with pytest.raises(astroplate.InputError, match=r"absent\.csv"):
            astroplate.ratan_web(port=port, catalog="absent.csv")


def test_a_missing_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "waitress", None)
    cli("ratan-web", "--port", 0).refused(2, "pip install 'astroplate[web]'")
