"""Reading the measures of a double star, with its parallax, mass and radial velocity.

Start with `pairs.py`. `measure_files.py` shares out the rows of the files among the pairs,
`measure_rows.py` converts their units, and `measure_table.py` makes observations of them.
`observations.py` defines the record that every orbit method fits.
"""
