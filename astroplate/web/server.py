"""Serve the form with waitress, until the process is told to stop."""

import errno
import ipaddress
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable
from typing import Any

from astroplate.errors import InputError
from astroplate.messages import Notes
from astroplate.settings import Request

_THREADS = 24  # enough that the form still opens while twenty tables wait for their turn
_FIRST_REQUEST = "/?object=Sun&date=2024-06-21&days=1&mode=periscope&azimuth=0&zone=MSK&row=1"


def serve(request: Request, host: str, port: int, announce: Callable[[str, Notes], None]) -> None:
    """Serve the form until Ctrl-C or SIGTERM. Port 0 means any free port.

    `announce` is called once the server is ready, with its address and with notes for its operator.
    """
    try:
        import waitress

        from astroplate.web.app import create_app
    except ModuleNotFoundError as error:
        if error.name not in ("flask", "waitress"):
            raise
        raise InputError(
            "the web form needs Flask and waitress. Install them with: "
            "pip install 'astroplate[web]'"
        ) from None
    from astroplate.web.planner import Planner

    notes = Notes()
    app = create_app(Planner.of(request, notes))
    with _listener(host, port) as listener:
        # This loads DE440 and compiles the templates, so that the first visitor does not wait.
        app.test_client().get(_FIRST_REQUEST)
        bound, port = listener.getsockname()[:2]
        if not (address := ipaddress.ip_address(bound)).is_loopback:
            notes.warn("the form has no password, and other machines can reach it at this address.")
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # A queue is no fault.
        server = waitress.create_server(
            app, sockets=[listener], threads=_THREADS, ident="astroplate"
        )
        shown = f"[{bound}]" if address.version == 6 else bound
        _run(server, lambda: announce(f"http://{shown}:{port}/", notes))


def _listener(host: str, port: int) -> socket.socket:
    """Return a listening socket, or raise `InputError` with the reason why there can be none."""
    if not host.strip():  # The system would take this to mean every address.
        raise InputError("--host is empty. Give an address of this machine, such as 127.0.0.1.")
    if not 0 <= port <= 65535:
        raise InputError(f"there is no port {port}. Give one from 0 to 65535.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), port), family=family)
    except (OSError, TypeError) as error:  # Python raises TypeError for a malformed name.
        number = getattr(error, "errno", None)
        if number in (errno.EADDRINUSE, errno.EACCES):
            raise InputError(
                f"port {port} cannot be used: {os.strerror(number).lower()}. Give another with "
                "--port, or --port 0 for any free port."
            ) from None
        raise InputError(
            f"cannot listen on '{host}'. Give --host an address of this machine, such as 127.0.0.1."
        ) from None


def _run(server: Any, when_ready: Callable[[], None]) -> None:
    """Run a waitress server, and let SIGTERM stop it as Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()  # Only it may handle signals.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        when_ready()
        server.run()
    except KeyboardInterrupt:
        pass
    finally:
        server.close()
        if before is not None:
            signal.signal(signal.SIGTERM, before)
