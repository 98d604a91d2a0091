"""Measuring θ and ρ on long-focus plates (Kiselev 1989, chapter 7) and on CCD frames.

Start with `measures.py`. It reads each plate with `plates.py`, identifies stars with
`known_stars.py`, takes an unknown scale from them with `star_scale.py`, and finds north with
`orientation.py`.
"""
