"""The source lists that a batch keeps, so that no scan is measured twice.

A worker measures a scan and returns its list as bytes (`measured_scan.py`). The process that holds
the output folder stores the bytes (`kept_lists.py`), and sends them out again to be reduced.
"""
