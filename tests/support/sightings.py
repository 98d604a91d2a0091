"""Simulated images on the sphere, for tests of the linking alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from astroplate.motions.linking import Sightings, link

ARCSEC = np.radians(1 / 3600)
FASTEST = 2.5 * ARCSEC


@dataclass
class Sky:
    """Stars over a grid of square plates, 2° wide, whose centres are 1° apart."""

    rng: np.random.Generator
    grid: tuple[int, int]
    turn: Rotation
    place_deg: np.ndarray  # (n, 2): longitude and latitude in the grid's own frame, in 2000
    motion_arcsec: np.ndarray
    mag: np.ndarray

    @classmethod
    def of(cls, seed, grid, per_plate=500, centre=(150, 40), roll_deg=25):
        rng, size = np.random.default_rng(seed), np.add(grid, 1)
        n = per_plate * size.prod() // 4
        turn = Rotation.from_euler("xyz", [roll_deg, -centre[1], centre[0]], degrees=True)
        place, mag = (
            rng.uniform(-0.5, 0.5, (n, 2)) * size,
            16 + 3 * np.log10(rng.uniform(1e-3, 1, n)),
        )
        return cls(rng, grid, turn, place, 0.008 * rng.standard_t(4, (n, 2)), mag)

    @property
    def centres(self):
        return np.array(list(np.ndindex(self.grid))) - np.subtract(self.grid, 1) / 2

    def plates(self, years=(2000.0,), centres=None, missing=0.0, spurious=0.0, mag_error=0.1):
        """Return a plate of every centre in every year, and the true star of each row or -1."""
        tree, rng, plates, stars = KDTree(self.place_deg), self.rng, [], []
        centres = self.centres if centres is None else np.asarray(centres, float)
        for year in years:
            for centre in centres:
                star = rng.permutation(tree.query_ball_point(centre, 1, p=np.inf))
                star = star[rng.random(len(star)) >= missing]
                place = self.place_deg[star] + self.motion_arcsec[star] * (year - 2000) / 3600
                n_false = int(spurious * len(star))
                place = np.vstack([place, centre + rng.uniform(-1, 1, (n_false, 2))])
                lon, lat = np.radians(place + rng.normal(0, 0.2 / 3600, place.shape)).T
                local = [np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)]
                mag = np.append(self.mag[star], rng.choice(self.mag, n_false))
                mag += rng.normal(0, mag_error, len(mag))
                if plates:  # The first plate has the true scale.
                    mag = rng.uniform(0.8, 1.2) * mag + rng.uniform(-3, 3)
                n = len(mag)
                plates.append(
                    Sightings(
                        year=year,
                        direction=self.turn.apply(np.column_stack(local)),
                        variance=np.full(n, (0.2 * ARCSEC) ** 2),
                        magnitude=mag,
                        is_non_star=np.zeros(n, dtype=bool),
                        key=np.full(n, -1),
                        is_free=np.ones(n, dtype=bool),
                    )
                )
                stars.append(np.append(star, np.full(n_false, -1)))
        return plates, stars


def linked(plates):
    return link(plates, FASTEST, 0.0)


def with_keys(plates, keys):
    return [replace(plate, key=np.asarray(key)) for plate, key in zip(plates, keys, strict=True)]


def mistakes(links, stars):
    """Return the shares of true stars that are split, and of objects that mix several stars."""
    assert all(len(np.unique(own[own >= 0])) == np.sum(own >= 0) for own in links.objects)
    star, objects = np.concatenate(stars), np.concatenate(links.objects)
    assert np.array_equal(np.unique(objects[objects >= 0]), np.arange(len(links)))
    n_true = star.max() + 1
    star = np.where(star < 0, n_true + np.arange(len(star)), star)
    star, objects = np.divmod(np.unique((star * len(links) + objects)[objects >= 0]), len(links))
    pieces = np.bincount(star[star < n_true])
    return np.mean(pieces[pieces > 0] > 1), np.mean(np.bincount(objects) > 1)
