"""The position of an observing station, from its directions and ranges to Earth satellites.

Start with `station.py`, which lists the steps of `station`. `observations.py` reads the table, and
`orbits.py` finds the satellite's positions, from the table or from the TLEs that `elements.py`
reads. `earth.py` orients the Earth. `lines.py` is the model of an observation, `shared_errors.py`
has the errors that many rows share, and `adjustment.py` fits them all. `checks.py` refuses a
result that cannot be trusted, and `report.py` makes the tables and the summary.
"""
