"""Geometry and time. Directions are unit vectors, so RA = 0 and the poles are ordinary places."""
