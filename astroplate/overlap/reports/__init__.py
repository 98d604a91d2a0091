"""The tables and the summary of a joint solution."""
