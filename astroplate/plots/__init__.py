"""Pictures of results. matplotlib is imported only by the modules in here."""

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
