"""Run the examples in the manual, and check or update the output that the pages show.

CONTRIBUTING.md describes how an example is written. Read `checking.py` first.
"""
