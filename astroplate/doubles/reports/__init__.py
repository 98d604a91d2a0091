"""The results of `doubles orbit` and `doubles ephem`, as tables and as a summary.

Start with `solved.py` for the first command, and with `ephemeris.py` for the second.
"""
