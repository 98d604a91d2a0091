"""One solution for many overlapping plates: the method of Eichhorn (1960).

Start at `pipeline`, which lists the steps. Every plate first gets a rough place on the sky, from
the catalogue or from its neighbours (`placement`). Images are linked into stars as for proper
motions (`links`). All the plates' constants and all the stars are then fitted at once
(`adjustment`), the images are linked again (`relinking`), and the models are chosen (`choosing`).
`outcome` makes the records of `solution`, and `reports` makes the tables and the summary.
"""
