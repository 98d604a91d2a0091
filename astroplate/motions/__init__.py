"""Proper motions and parallaxes from plates of several dates (Kiselev 1989, chapter 6).

Every plate is brought into one tangent plane (`epochs`), images are linked into objects (`linking`,
`fast`), each object is fitted (`tracks`), and the motions are tied to a system (`system`).
`measure` is the whole path.
"""
