"""Tables that are given from Python, and not as files.

`kinds` tells a table from an image, and makes an astropy Table of any table. `coordinates` turns
the SkyCoord columns of such a table into plain columns.
"""
