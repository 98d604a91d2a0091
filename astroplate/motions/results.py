"""The table with one row for each star, which is also a catalogue, and the summary of motions.

`propmotion` and `overlap` both describe their stars as `TabulatedStars`, so they have the same
columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from astroplate.arrays import TEXT, Array, Bools, Floats, Ints, apply, diagonal, propagate
from astroplate.errors import count
from astroplate.motions.flawed_images import flaw_marks
from astroplate.motions.linking import Links
from astroplate.motions.measure import Motions
from astroplate.motions.tracks import MOTION, PARALLAX, POSITION
from astroplate.sky.sphere import east_north, to_ra_dec
from astroplate.tables.header.frame import frame_cards
from astroplate.tables.result_table import Column, ResultTable, joined_flags
from astroplate.units import DEG, MAS
from astroplate.version import __version__

MOTIONS_FORMAT = 1

_NAMES = ("ra", "dec", "pmra", "pmdec")
_MOST_LISTED = 12
_METHODS = {
    "catalog": "absolute, through the catalogue",
    "direct": "absolute, by a plane through the control objects",
    "indirect": "absolute, by the mean of the control objects",
    "galaxies": "absolute, against galaxies",
    "none": "relative to the reference stars",
}


@dataclass(frozen=True, kw_only=True)
class TabulatedStars:
    """Stars as measured on several plates, in radians and radians a year.

    The covariances are of the position east and north, the proper motion east and north, and the
    parallax. Their entries for an unknown quantity are not used.
    """

    id: Array
    direction: Floats  # (n, 3), in the ICRS; NaN if the field's position is unknown
    year: Floats  # NaN if the plates have no dates
    motion: Floats  # (n, 2); NaN where unknown
    parallax_rad: Floats | None  # NaN where unknown; None if no parallaxes were asked for
    random: Floats  # (n, 5, 5), from the star's own measurements
    transfer: Floats  # (n, 5, 5), from the plate constants
    n_plates: Ints
    catalog_id: Array
    magnitude: Floats
    role: Array
    flags: dict[str, Bools]


def star_table(
    stars: TabulatedStars, method: str, settings: Mapping[str, str], hashes: Mapping[str, str]
) -> ResultTable:
    """Return a row for each star, with its position, motion and covariance, in degrees and mas.

    The errors of an unknown quantity are blank. The last three arguments go into the metadata.
    """
    ra_deg, dec_deg = (angle / DEG for angle in to_ra_dec(stars.direction))
    ra_deg[np.isnan(dec_deg)] = np.nan
    motion = stars.motion / MAS
    parallax = np.full(len(motion), np.nan) if stars.parallax_rad is None else stars.parallax_rad
    known = np.where(np.isnan(np.column_stack([ra_deg, dec_deg, motion, parallax])), np.nan, 1)
    sigma_rad = np.sqrt(diagonal(stars.random) + diagonal(stars.transfer))
    sigma = sigma_rad * known / MAS

    def rate(numbers: Floats, description: str) -> Column:
        return Column(numbers, "mas / yr", description, 4)

    columns = {
        "id": Column(stars.id),
        "ra": Column(np.round(ra_deg, 10) % 360, "deg", "Right ascension at ref_epoch (ICRS)", 10),
        "dec": Column(dec_deg, "deg", "Declination at ref_epoch (ICRS)", 10),
        "ref_epoch": Column(stars.year, "yr", "The weighted mean date, as a Julian year", 6),
        "pmra": rate(motion[:, 0], "Proper motion in right ascension, times cos(dec)"),
        "pmdec": rate(motion[:, 1], "Proper motion in declination"),
        "pmra_error": rate(sigma[:, 2], "Total error of pmra: random and transfer"),
        "pmdec_error": rate(sigma[:, 3], "Total error of pmdec: random and transfer"),
        "n_plates": Column(stars.n_plates),
        "catalog_id": Column(stars.catalog_id),
    }
    if stars.parallax_rad is not None:
        columns["parallax"] = Column(parallax / MAS, "mas", decimals=3)
        columns["parallax_error"] = Column(sigma[:, 4], "mas", decimals=3)
    for part, covariance in (("random", stars.random), ("transfer", stars.transfer)):
        for i in (2, 3):
            columns[f"{_NAMES[i]}_{part}_error"] = rate(
                np.sqrt(covariance[:, i, i] * known[:, i]) / MAS,
                f"The {part} part of {_NAMES[i]}_error",
            )
    for i in (0, 1):
        columns[f"{_NAMES[i]}_error"] = Column(sigma[:, i], "mas", decimals=3)
    # The correlations of a position hold even if the field's place on the sky is unknown.
    sigma_rad[:, 2:] *= known[:, 2:]
    for i, j in combinations(range(4), 2):
        total = stars.random[:, i, j] + stars.transfer[:, i, j]
        correlation = total / (sigma_rad[:, i] * sigma_rad[:, j])
        columns[f"{_NAMES[i]}_{_NAMES[j]}_corr"] = Column(correlation, decimals=5)
    columns["mag"] = Column(
        stars.magnitude,
        "mag",
        "Instrumental magnitude, on the scale of the plate with most rows",
        3,
    )
    columns["role"] = Column(stars.role)
    columns["flags"] = Column(joined_flags(stars.flags, len(motion)))
    meta: dict[str, Any] = {"CREATOR": f"astroplate {__version__}", "FORMAT": MOTIONS_FORMAT}
    meta |= frame_cards("icrs") | {"METHOD": method, "SETTINGS": settings, "SHA256": hashes}
    return ResultTable(columns, meta)


def star_ids(links: Links, row_ids: list[Array], input_indices: Sequence[int]) -> Array:
    """Return each star's id. A running number from a later plate has a prefix, as in 2:17.

    `input_indices` holds the index of each plate in the order in which the plates were given.
    """
    if not links.by_id:
        first = min(input_indices)
        marked = [
            np.strings.add(f"{index + 1}:", ids) if index != first else ids
            for index, ids in zip(input_indices, row_ids, strict=True)
        ]
        return links.first(marked, np.argsort(input_indices).tolist())
    ids = links.first(row_ids)
    return np.where(
        ids == "", np.strings.add("object ", np.arange(1, len(ids) + 1).astype(TEXT)), ids
    )


def motion_table(motions: Motions) -> ResultTable:
    """Return a row for each object, with its position, motion and covariance on the sky.

    Motions are east and north, in mas/yr. RA and Dec are NaN if the field's position is unknown.
    """
    tracks, links, epochs = motions.tracks, motions.links, motions.epochs
    direction = motions.plane.deproject(tracks.parameters[:, POSITION])
    to_sky = np.zeros((len(tracks), 5, 5))
    to_sky[:, POSITION, POSITION] = east_north(direction) @ motions.plane.tangents(
        tracks.parameters[:, POSITION]
    )
    to_sky[:, MOTION, MOTION], to_sky[:, PARALLAX, PARALLAX] = to_sky[:, POSITION, POSITION], 1
    values = apply(to_sky, tracks.parameters)
    parallax_rad = np.where(tracks.has_parallax, values[:, PARALLAX], np.nan)
    n_kept = tracks.kept[:, : len(epochs)].sum(axis=1)
    flags = {
        "doubtful": links.is_doubtful,
        "fast": links.is_fast,
        "measure_rejected": n_kept < np.sum(links.rows >= 0, axis=1),
        "poor_fit": tracks.is_poor,
    }
    stars = TabulatedStars(
        id=star_ids(links, [e.measures.id for e in epochs], [e.input_index for e in epochs]),
        direction=direction if motions.has_sky_position else direction * np.nan,
        year=tracks.year,
        motion=values[:, MOTION],
        parallax_rad=parallax_rad if motions.with_parallax else None,
        random=propagate(to_sky, tracks.random),
        transfer=propagate(to_sky, tracks.transfer),
        n_plates=n_kept,
        catalog_id=links.first([epoch.catalog_id for epoch in epochs]),
        magnitude=motions.magnitude,
        role=motions.role,
        flags=flags | flaw_marks(epochs, links),
    )
    hashes = {name: digest for epoch in epochs for name, digest in epoch.hashes.items()}
    return star_table(stars, motions.method, motions.recorded_settings, hashes)


def summary(motions: Motions, table: ResultTable, *, verbose: bool) -> list[str]:
    """Return the lines of the printed summary. `table` is the result of `motion_table`."""
    years, links = [epoch.year for epoch in motions.epochs], motions.links
    random, transfer = (
        np.median(table.columns[f"pmdec_{p}_error"].values) for p in ("random", "transfer")
    )
    lines = [
        f"{count(len(table), 'object')} on {len(years)} plates over {np.ptp(years):.4g} years, "
        f"paired by {'id' if links.by_id else 'position'}: {links.is_fast.sum()} fast, "
        f"{links.is_doubtful.sum()} doubtful",
        f"  Motions are {_METHODS[motions.method]}.",
        f"  The median random error is {random:.2f} mas/yr. The median transfer error, which "
        f"neighbouring objects share, is {transfer:.2f} mas/yr.",
    ]
    if verbose or len(years) <= _MOST_LISTED:
        by_date = sorted(motions.epochs, key=lambda epoch: epoch.year)
        lines += [f"  {epoch.source}, {epoch.year:.3f}: {epoch.summary}" for epoch in by_date]
    return lines + [f"  {remark}" for remark in motions.notes.remarks]
