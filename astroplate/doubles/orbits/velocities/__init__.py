"""Radial velocities in the orbit methods.

`series.py` groups the velocities by star and instrument. `search.py` finds first guesses from them,
and `parameters.py` states the orbit that is then fitted. `marginal.py` gives their likelihood to
the posterior. `results.py` derives the amplitudes and the masses, and writes the notes.
"""
