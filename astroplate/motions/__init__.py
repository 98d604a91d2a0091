"""Proper motions and parallaxes from plates of several dates (Kiselev 1989, chapter 6).

Start at `measure`, which lists the steps. Every plate is brought into one tangent plane (`epochs`),
either through a catalogue or by a fit to a master plate (`master`, `registration`); `plans` says
how each is reduced. Images are linked into objects (`linking`), and each object's track is
fitted (`tracks`), with more noise beyond the catalogue's magnitudes (`noise_growth`). Motions from
a master plate are then put in a relative or an absolute system (`relative`, which uses `adjustment`
and `system`). `results` makes the table and the summary.
"""
