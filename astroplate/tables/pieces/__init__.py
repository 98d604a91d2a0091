"""Read a table of any size in pieces. Start with `reading.py`.

Nothing here interprets a table. Each piece is made into a small file of the same format, with the
header and the first rows of the large file, and is given to the usual reader.
"""
