"""A rigorous camera (Kiselev 1989, §4.6.3): its optics, its use as a plate model, and its file."""
