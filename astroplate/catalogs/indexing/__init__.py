"""Local catalogues of any size: read in pieces, sorted on disc, and searched through an index.

Start with `indexed_file.py`.
"""
