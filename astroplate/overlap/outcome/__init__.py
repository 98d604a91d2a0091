"""The plates and the stars of the solution, made from a settled network."""
