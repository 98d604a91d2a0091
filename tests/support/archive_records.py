"""The records of a simulated archive of several telescopes, with faults at known plates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.coordinates import offset_by

from astroplate.batch.record import PlateRecord
from astroplate.batch.report.page import report_text
from astroplate.batch.report.survey import ArchiveSurvey
from astroplate.batch.state import PlateEntry
from astroplate.settings import Request

FAULTS = ("centre", "scale", "handedness", "rms")
_FAILURES = (
    "{path}: no match with tycho2: no pattern was recognised, and chance alone explains the best "
    "try ({n} of {m} images). Give --centre, check --time, give --scale, or use a deeper "
    "catalogue.",
    "{path}, line {m}: the id 's{n}' is used twice. Give each row its own id, or set "
    "plate.pointings to average repeated pointings on one image.",
    "{path} has no rows. Check that it is the right file and is complete.",
)
_WARNINGS = (
    "{n} of {m} targets are typically 2.{n} mag fainter than any reference star, so the errors "
    "there are widened and are only estimates. Use a deeper catalogue, such as --catalog gaia.",
    "{n} of {m} reference stars were rejected. Check the model, the date and the stars' "
    "identities.",
)


@dataclass(frozen=True)
class Telescope:
    """How the plates of one telescope are named, and what they are usually like."""

    start: str  # of each plate's path
    scale: float
    rms_arcsec: float
    radius_deg: float
    years: tuple[float, float] = (1950, 1980)
    decs: tuple[float, float] = (-20, 90)
    is_mirrored: bool = False
    instrument: str = ""


TELESCOPES = (
    Telescope("astrograph/A", 59.56, 0.28, 1.4, (1895, 1958), (10, 90)),
    Telescope("schmidt/S", 1.69, 0.16, 3.2, (1962, 1992), (-30, 35), is_mirrored=True),
    Telescope("refractor/R", 19.81, 0.07, 0.4, (1956, 2004), (0, 80)),
)


def entry_of(path, record):
    """Return a plate as the state would list it."""
    return PlateEntry(b"", Path(path), Path(path).stem, record)


def field_facts(ra, dec, radius_deg):
    """Return the centre and the corners of a square field."""
    bearings = np.radians([45, 135, 225, 315])
    corners = offset_by(np.radians(ra), np.radians(dec), bearings, np.radians(radius_deg))
    outline = np.column_stack([angle.deg for angle in corners]).ravel().round(5).tolist()
    return {"centre": [round(ra, 5), round(dec, 5)], "outline": outline, "radius_deg": radius_deg}


def simulated_record(rng, telescope, fault=None, has_outline=True):
    """Return a good plate's record. The RMS and the pointing have longer tails than a Gaussian."""
    n_stars = int(rng.integers(8, 200))
    chance = np.sqrt(rng.chisquare(2 * n_stars - 6) / (2 * n_stars))
    rms = telescope.rms_arcsec * chance * np.exp(0.15 * rng.standard_t(8))
    ra = rng.uniform(0, 360)
    dec = float(np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(telescope.decs))))))
    radius_deg = telescope.radius_deg
    facts = field_facts(ra, dec, radius_deg) if has_outline else {"radius_deg": radius_deg}
    facts |= {
        "jd": 2451545 + 365.25 * (rng.uniform(*telescope.years) - 2000),
        "resolution_days": 0.0,
        "instrument": telescope.instrument,
        "scale": telescope.scale * (1 + 2e-4 * rng.standard_t(4)),
        "mirrored": telescope.is_mirrored != (fault == "handedness"),
        "offset_deg": 0.02 * float(np.hypot(*rng.standard_t(5, 2))),
    }
    if fault == "scale":
        facts["scale"] *= rng.choice([0.5, 0.9, 1.03, 2]) * rng.uniform(0.99, 1.01)
    if fault == "centre":
        facts["offset_deg"] = radius_deg * rng.uniform(1, 10)
    rms *= 5 if fault == "rms" else 1
    files = {".csv": (None, "")}
    return PlateRecord(True, "", [], "poly3", n_stars, float(rms), files=files, facts=facts)


def simulated_entries(n_plates, seed=1):
    """Yield an archive in which 1% of the plates have a fault, 2% fail and 10% have a warning."""
    rng = np.random.default_rng(seed)
    for number in range(n_plates):
        telescope = TELESCOPES[number * len(TELESCOPES) // n_plates]
        path, luck = f"{telescope.start}{number:05}.csv", rng.random()
        words = {"path": path, "n": rng.integers(2, 20), "m": rng.integers(30, 400)}
        record = simulated_record(rng, telescope, rng.choice(FAULTS) if luck < 0.01 else None)
        if luck > 0.98:
            facts = {"jd": record.facts["jd"], "given_centre": record.facts["centre"]}
            message = _FAILURES[rng.choice(3, p=[0.7, 0.2, 0.1])].format(**words)
            record = PlateRecord(message=message, facts=facts)
        elif luck > 0.88:
            record.warnings = [_WARNINGS[rng.choice(2, p=[0.8, 0.2])].format(**words)]
        yield entry_of(path, record)


def write_report(path, entries):
    """Write the report of these plates, and return its address."""
    with Path(path).open("w", encoding="utf-8") as file:
        file.writelines(report_text(ArchiveSurvey(entries, Request())))
    return Path(path).absolute().as_uri()
