"""The first, rough place of every plate on the sky, from the catalogue or from its neighbours.

Start at `placing`, which lists the steps. It uses these modules:

    anchoring, shortcuts        Identify one plate's catalogue stars.
    quads, common_stars         Find the stars that plates share, with no hint of their positions.
    attaching, chips, groups    Place plates by neighbours, by a mosaic's layout, or as a group.
    mapped_plate, sky_map       Fit the first map, with the priors of `distortion_prior`.

Once better positions are known, `catalogue_stars` and `neighbours` find the pairs that were missed.
"""
