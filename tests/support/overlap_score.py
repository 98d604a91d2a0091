"""Compare a table of stars with the truth of a simulated survey, using no product code."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial import KDTree

ARCSEC = np.pi / 648_000


def vectors(ra_deg, dec_deg):
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def angles(direction):
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def axes(direction):
    """Return the unit vectors east and north."""
    ra = np.arctan2(direction[..., 1], direction[..., 0])
    east = np.stack([-np.sin(ra), np.cos(ra), 0 * ra], axis=-1)
    return east, np.cross(direction, east)


def moved(direction, offset_arcsec):
    """Return the directions after a step east and north in their tangent planes."""
    east, north = axes(direction)
    step = ARCSEC * (offset_arcsec[..., :1] * east + offset_arcsec[..., 1:] * north)
    return (direction + step) / np.linalg.norm(direction + step, axis=-1, keepdims=True)


def components(vector, direction):
    """Return the parts of each vector that point east and north at each direction."""
    return np.stack([(vector * axis).sum(axis=-1) for axis in axes(direction)], axis=-1)


@dataclass(frozen=True)
class Misses:
    """The result minus the truth, and the quoted errors. They are NaN where the result is blank."""

    miss: np.ndarray
    error: np.ndarray

    def __getitem__(self, rows):
        return Misses(self.miss[rows], self.error[rows])

    @property
    def known(self):
        return self[np.isfinite(self.miss).all(axis=1)]

    @property
    def rms(self):
        """The root mean square on one axis."""
        return float(np.sqrt(np.mean(self.known.miss**2)))

    @property
    def quoted_rms(self):
        return float(np.sqrt(np.mean(self.known.error**2)))

    def coverage(self, sigmas=1.0):
        """Return the percentage of the coordinates that are within so many quoted errors."""
        return float(100 * np.mean(np.abs(self.known.miss) <= sigmas * self.known.error))

    def __str__(self):
        return (
            f"RMS {self.rms:.4g}, quoted {self.quoted_rms:.4g}, "
            f"{self.coverage():.1f}% within 1σ, {self.coverage(1.96):.1f}% within 1.96σ"
        )


@dataclass(frozen=True)
class Score:
    """The arrays have an entry for each true star that was found, in the order of the stars."""

    star: np.ndarray
    row: np.ndarray  # of the table; for a split star, the row that has the most plates
    year: np.ndarray
    position: Misses  # arcsec
    motion: Misses  # mas a year
    parallax: Misses  # mas
    n_split: int  # true stars that have several rows
    n_merged: int  # rows that have more images than their star has
    n_missing: int  # true stars that are on a plate, and have no row
    n_spurious: int  # rows that are near no true star

    def only(self, rows):
        """Return the score of some of the stars. The counts stay those of the whole table."""
        names = ("star", "row", "year", "position", "motion", "parallax")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __str__(self):
        parts = {"position, ″": self.position, "motion, mas/yr": self.motion}
        parts["parallax, mas"] = self.parallax
        lines = [f"{name}: {part}" for name, part in parts.items() if len(part.known.miss)]
        counts = f"{self.n_split} split, {self.n_merged} merged, {self.n_missing} missing"
        return "\n".join([f"{len(self.star)} stars; {counts}, {self.n_spurious} spurious", *lines])


def pooled(scores):
    """Return one score for several surveys."""

    def joined(parts):
        if isinstance(parts[0], Misses):
            return Misses(joined([p.miss for p in parts]), joined([p.error for p in parts]))
        return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else sum(parts)

    return Score(*(joined([getattr(one, f.name) for one in scores]) for f in fields(Score)))


def columns(table, *names):
    """Return the columns side by side, with NaN for a blank or for an absent column."""
    blank = np.full(len(table), np.nan)
    return np.column_stack(
        [
            np.ma.filled(np.ma.array(table[name], dtype=float), np.nan).view(np.ndarray)
            if name in table.colnames
            else blank
            for name in names
        ]
    )


def score(stars, n_images, table, radius_arcsec=10.0, known=None):
    """Pair each row with the nearest true star at the row's epoch, if it is within the radius.

    If the true star of each row is `known`, there is no search.
    """
    found = vectors(*columns(table, "ra", "dec").T)
    year, n_plates = columns(table, "ref_epoch", "n_plates").T
    shown = np.flatnonzero(n_images)
    middle = np.nanmedian(year) if np.isfinite(year).any() else np.nan
    # A fast star may not be the nearest at the middle date, so several neighbours are tried.
    near = shown[KDTree(stars.at(middle, shown)).query(found, k=4)[1]]
    apart = np.linalg.norm(stars.at(year[:, None], near) - found[:, None], axis=2) / ARCSEC
    nearest, apart = near[np.arange(len(near)), apart.argmin(axis=1)], apart.min(axis=1)
    if known is not None:
        nearest, apart = known, 0 * apart
    rows = np.lexsort([apart, -np.nan_to_num(n_plates)])
    rows = rows[apart[rows] < radius_arcsec]
    star, first, n_rows = np.unique(nearest[rows], return_index=True, return_counts=True)
    row, n_spurious = rows[first], len(table) - len(rows)
    here, table = found[row], table[row]
    # Near the pole, east and north turn as a star moves, so the true motion is taken as a vector.
    east, north = axes(stars.direction[star])
    velocity = stars.motion_mas[star, :1] * east + stars.motion_mas[star, 1:] * north
    return Score(
        star,
        row,
        year[row],
        Misses(
            components(here - stars.at(year[row], star), here) / ARCSEC,
            columns(table, "ra_error", "dec_error") / 1000,
        ),
        Misses(
            columns(table, "pmra", "pmdec") - components(velocity, here),
            columns(table, "pmra_error", "pmdec_error"),
        ),
        Misses(
            columns(table, "parallax") - stars.parallax_mas[star, None],
            columns(table, "parallax_error"),
        ),
        n_split=int((n_rows > 1).sum()),
        n_merged=int((n_plates[row] > n_images[star]).sum()),
        n_missing=len(shown) - len(star),
        n_spurious=n_spurious,
    )
