"""The first, rough place of every plate on the sky, from the catalogue or from its neighbours."""
