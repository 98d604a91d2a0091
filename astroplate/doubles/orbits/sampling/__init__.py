"""The parts from which `orbits/posterior.py` samples a posterior.

`state_space.py` and `element_space.py` have the coordinates and the prior, and `density.py` adds
the likelihood. `mixture.py` has the proposals for importance sampling. Where those fail,
`tempering.py` reaches the posterior by sequential Monte Carlo.
"""
