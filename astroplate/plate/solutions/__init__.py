"""A plate's solution without its stars, which gives positions and errors for any point.

Read `exposure_solution` first: it goes from the plate to the sky, and `inversion` goes back.
`plate_solution` holds the exposures and chips of one solution file. `entries` converts each part
of a solution to and from the file's JSON, and `format_1` supplies what the older format lacks.
"""

SOLUTION_FORMAT = 2
