"""Reduce many plates in one run, and redo a plate only if something that it depends on has changed.

Read `run.py` first. It finds the plates (`listing.py`) and names their results (`naming.py`). The
coordinator (`coordinator.py`) compares each plate's fingerprint (`fingerprint.py`) with its record
from the last run (`record.py`, `state.py`), and makes a job (`jobs.py`) for each plate that has
changed. A pool of workers (`pools.py`, `cluster.py`) does the jobs (`work.py`), as many at a time
as fit in memory (`memory/`). A scan takes two jobs, and its list is kept between them (`scans/`).

A worker returns the bytes of the results and writes nothing. One process, which holds the output
folder's lock, writes every file and the state (`folder.py`). A worker may therefore die at any
time, on any machine, without harm.
"""
