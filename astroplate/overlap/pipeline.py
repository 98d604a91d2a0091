"""The steps that take many overlapping plates to one solution."""
