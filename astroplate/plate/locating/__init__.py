"""Apply a stored solution to a table, from the plate to the sky or from the sky to the plate.

Read `pipeline` first. `to_sky` and `to_plate` are the two directions. `parts` decides to which chip
and exposure each row belongs, and `brightness` puts magnitudes on the scale of the plate's list.
"""

DIRECTIONS = ("sky", "plate")
