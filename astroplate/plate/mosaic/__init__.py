"""The reduction of a mosaic: each chip by its own stars, or else with the help of the layout.

Start reading at `pipeline.py`. `header_layout.py` reads where the header puts the chips, and
`layout.py` fits that layout to the solved chips and predicts the others. `few_stars.py` identifies
a chip's stars from a prediction, and `borrowing.py` reduces the chip with it as a prior.
"""
