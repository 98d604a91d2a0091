"""Give each target a local solution, from the reference stars around it (Duma et al. 1986).

Read `solving.py` first. It takes each target's stars from `neighbourhoods.py`, tries the quick fit
of `usual_fit.py` before a full selection of the model, and returns the record in `solutions.py`.
"""
