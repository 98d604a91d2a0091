"""Plots of results, with one module for each command.

Each `plot_` function returns a matplotlib Figure. Start at `page`, which holds the shared style and
turns a figure into a file's content. Only this package's modules import matplotlib, so commands
import them when a plot is asked for.
"""

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
MOST_PLOTTED_PAIRS = 12  # A plot has room for this number of double stars.
