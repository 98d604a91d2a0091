"""The web form of `astroplate ratan-web`, which plans observations at RATAN-600.

Start with `app.py`, which answers one request. `fields.py` lists all that a request may say,
`form.py` reads it, and `planner.py` passes it to the function behind `ratan-eph`. `results.py` and
the templates show the answer, in the words of `wording.toml`. `server.py` listens on a port.

This package has no astronomy. Nothing that a visitor types is used as a path or as the name of a
setting, and no message of the command line is shown, because such a message may name a file.
"""
