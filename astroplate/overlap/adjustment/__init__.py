"""The joint fit of all the plates and all the stars.

`network` holds the state of the fit: the plates (`plate_terms`, `ladders`, `cameras`), the stars
(`star_field`) and the images that join them. `rounds` alternates between solving for the constants
(`solving`) and judging the data (`star_tracks`, `catalogue_check`, `plate_noise`).
`shared_stars` shows one plate of the network as an ordinary reduction.
"""
