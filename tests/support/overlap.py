"""Simulated surveys of overlapping plates. No code or assumption is shared with the product.

    survey = simulate(seed=1)                        # the 4 × 4 grid; `Recipe` lists the options
    stars = astroplate.overlap(survey.tables(), catalog=survey.catalogue)
    files = survey.write(folder)                     # files.plates, files.catalogue, files.log
    print(survey.score(stars))

The optics map the sky to x and y, which is the opposite of the direction that a reduction fits.
The positions are astrometric: there is no refraction and no aberration.
"""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from astropy.coordinates import get_body_barycentric
from astropy.table import Table
from astropy.time import Time
from scipy.spatial import KDTree

from tests.support.overlap_score import ARCSEC, angles, axes, moved, score, vectors

THREE_DATES = (1920.0, 1960.0, 2000.0)
TWO_NIGHTS = (1990.0, 1990.0 + 1 / 12)
# In May and November, the parallax factors are largest at the default centre.
PARALLAX_SEASONS = (1990.35, 1990.85, 1991.35, 1991.85, 1992.35, 1992.85)
HALF_WIDTH_PIXELS = 2000
FAINTEST_MAG = 16.0


@dataclass(frozen=True)
class Recipe:
    """What to simulate. Errors are for one axis, and `*_share` is a fraction of 1."""

    # The fields. A strip is (10, 1), and a deep stack is (1, 1) with many `exposures`.
    grid: tuple[int, int] = (4, 4)  # along x and along y
    overlap: float = 0.5
    exposures: int = 1  # of each field on each date
    centre: tuple[float, float] = (150.0, 40.0)
    width_deg: float = 2.0
    stars_per_plate: float = 550
    # How the plates differ from each other.
    pointing_share: float = 0.01  # of the width
    rotation_deg: float = 1.0  # 180 turns the plates at random
    scale_share: float = 0.002
    mirrored: bool = False
    # The optics. Each term of the polynomial has this standard deviation at the edge of the plate.
    degree: int = 2  # 1 is no distortion
    distortion_arcsec: float = 1.5
    cameras: int = 0  # Plates use the cameras in turn. With 0, each plate has its own distortion.
    magnitude_arcsec: float = 0.0  # the spread of the plates' magnitude equations, per magnitude
    # The measurements.
    noise_arcsec: float | tuple[float, ...] = 0.2  # Plates use the values in turn.
    faint_noise: float = 1.0  # how many times noisier the faintest stars are than bright stars
    stated_errors: bool = False
    missing_share: float = 0.0
    spurious_share: float = 0.0
    blend_share: float = 0.0  # of the images, each displaced by 8 to 20 times its error
    # The dates, as Julian years. With none, the plates are undated and nothing moves.
    years: tuple[float, ...] = ()
    mixed_dates: bool = False  # Each field gets one of the dates in turn, instead of all of them.
    motion_mas: float = 6.0  # the scale of Student's t with 4 degrees of freedom, a year
    drift_mas: tuple[float, float] = (-4.0, -3.0)  # the mean motion, a year
    fast_stars: int = 0  # at 0.3″ to 1.5″ a year
    parallax_mas: float = 0.0  # the mean of an exponential distribution
    # The catalogue.
    listed_per_plate: float = 12
    listed: str = "brightest"  # or "random"
    listed_on: tuple[int, ...] | None = None  # Only the stars of these plates: (0, -1) for a strip.
    catalogue_arcsec: float = 0.05
    catalogue_motion_mas: float | None = 1.0  # With None, the catalogue has no motions.
    catalogue_parallax_mas: float = 1.0
    catalogue_year: float = 2000.0
    false_share: float = 0.0  # of the catalogue's positions, each wrong by 2″ to 4″


@dataclass
class Stars:
    """The true stars, at the catalogue's epoch."""

    direction: np.ndarray  # (n, 3)
    motion_mas: np.ndarray  # (n, 2), east and north, a year
    parallax_mas: np.ndarray
    mag: np.ndarray
    year: float
    is_fast: np.ndarray

    def at(self, year, which=slice(None)):
        """Return barycentric directions. `year` is NaN for an undated plate."""
        years = np.nan_to_num(np.asarray(year, float) - self.year)[..., None]
        return moved(self.direction[which], self.motion_mas[which] * years / 1000)

    def seen(self, year, which):
        """Return the directions from the Earth."""
        direction = self.at(year, which)
        if self.parallax_mas.any():
            direction = direction - self.parallax_mas[which, None] / 1000 * ARCSEC * earth_au(year)
        return direction / np.linalg.norm(direction, axis=1, keepdims=True)


@dataclass
class Plate:
    """One plate. Its rows are shuffled, and `star` says which true star each row shows."""

    name: str
    year: float  # NaN if undated
    camera: str  # blank if the distortion is the plate's own
    aim: np.ndarray  # where the telescope was meant to point, which is what the header says
    frame: np.ndarray  # (3, 3): the directions of x, of y and of the optical axis
    scale_arcsec: float
    distortion: np.ndarray  # (terms, 2), in pixels
    magnitude_pixels: np.ndarray  # (2,), per magnitude
    noise_arcsec: float
    star: np.ndarray = field(init=False)  # -1 for a spurious detection
    xy: np.ndarray = field(init=False)
    mag: np.ndarray = field(init=False)  # as measured, with the plate's own zero point
    sigma_arcsec: np.ndarray = field(init=False)
    is_blend: np.ndarray = field(init=False)

    def ideal(self, direction):
        """Return the central projection, in pixels from the optical axis."""
        local = direction @ self.frame.T
        return local[:, :2] / local[:, 2:] / (self.scale_arcsec * ARCSEC)

    def image(self, direction, mag):
        """Return the x and y at which the optics put these stars, with no noise."""
        ideal = self.ideal(direction)
        bent = monomials(ideal / HALF_WIDTH_PIXELS, 2, 3) @ self.distortion
        return HALF_WIDTH_PIXELS + ideal + bent + np.outer(mag - 14, self.magnitude_pixels)


@dataclass
class Files:
    plates: list[Path]
    catalogue: Path
    log: Path


@dataclass
class Survey:
    recipe: Recipe
    stars: Stars
    plates: list[Plate]
    catalogue: Table
    listed: np.ndarray  # the true star of each row of the catalogue
    is_false: np.ndarray  # for each row of the catalogue

    @property
    def n_images(self):
        """The number of plates that show each true star."""
        shown = np.concatenate([plate.star[plate.star >= 0] for plate in self.plates])
        return np.bincount(shown, minlength=len(self.stars.mag))

    def header(self, plate, keys=("centre", "scale", "time")):
        """Return what the observer knows: the intended centre, the nominal scale and the date."""
        known = {
            "centre": "{:.5f} {:+.5f}".format(*angles(plate.aim)),
            "scale": f"{self.recipe.width_deg * 1800 / HALF_WIDTH_PIXELS:.4g}",
            "time": "" if np.isnan(plate.year) else _iso_date(plate.year),
            "camera": plate.camera,
        }
        return {key: known[key] for key in keys if known[key]}

    def table(self, plate, header=("centre", "scale", "time"), labelled=False):
        """Return a plate's list. Unless it is `labelled`, its ids are running numbers."""
        ids = np.arange(1, len(plate.star) + 1)
        if labelled:
            ids = [
                f"s{s}" if s >= 0 else f"{plate.name}-{i}"
                for i, s in zip(ids, plate.star, strict=True)
            ]
        x, y = plate.xy.T
        table = Table({"id": ids, "x": x, "y": y, "mag": plate.mag})
        if self.recipe.stated_errors:
            table["x_error"] = table["y_error"] = plate.sigma_arcsec / plate.scale_arcsec
        table.meta = self.header(plate, header)
        return table

    def tables(self, **options):
        return [self.table(plate, **options) for plate in self.plates]

    def write(self, folder, header=("centre", "scale", "time"), log=None, labelled=False):
        """Write CSV files. Unless `log` names its columns, it holds all that the headers do not."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"{plate.name}.csv" for plate in self.plates]
        for plate, path in zip(self.plates, paths, strict=True):
            _write_csv(path, self.table(plate, header, labelled), "plate. x and y are pixels.")
        if log is None:
            log = [key for key in ("centre", "scale", "time", "camera") if key not in header]
        rows = [
            {"plate": path.name} | self.header(plate, log)
            for plate, path in zip(self.plates, paths, strict=True)
        ]
        _write_csv(folder / "log.csv", Table(rows), "observing log.")
        _write_csv(folder / "catalogue.csv", self.catalogue, "catalogue. Errors are in mas.")
        return Files(paths, folder / "catalogue.csv", folder / "log.csv")

    def score(self, table, **options):
        """Compare a result with the truth: see `overlap_score.Score`."""
        return score(self.stars, self.n_images, table, **options)


def simulate(seed=0, **options):
    """Return a survey. The options are the fields of `Recipe`.

    Each part has its own random numbers, so adding faults leaves the stars and the noise alone.
    """
    recipe = Recipe(**options)
    sky, optics, catalogue, *each = (
        np.random.default_rng([seed, part]) for part in range(3 + _n_plates(recipe))
    )
    plates = _plates(recipe, optics)
    stars = _stars(recipe, sky)
    tree = KDTree(stars.direction)
    reach = np.radians(0.75 * recipe.width_deg + 0.05)
    for plate, rng in zip(plates, each, strict=True):
        near = np.sort(tree.query_ball_point(plate.frame[2], reach)).astype(int)
        _expose(recipe, rng, plate, stars, near)
    return Survey(recipe, stars, plates, *_catalogue(recipe, catalogue, stars, plates))


def monomials(xy, lowest, highest):
    """Return the columns xⁱ yʲ whose degree is from `lowest` to `highest`."""
    x, y = xy.T
    terms = [x ** (n - j) * y**j for n in range(lowest, highest + 1) for j in range(n + 1)]
    return np.array(terms).reshape(len(terms), len(xy)).T


def earth_au(year):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ERFA warns of every date before 1960.
        return get_body_barycentric("earth", Time(year, format="jyear", scale="tdb")).xyz.value


def _iso_date(year):
    return Time(year, format="jyear", scale="tt").isot[:16]


def _n_plates(recipe):
    dates = 1 if recipe.mixed_dates else max(len(recipe.years), 1)
    return recipe.grid[0] * recipe.grid[1] * recipe.exposures * dates


def _survey_frame(recipe):
    """Return axes whose equator runs through the survey, so that the pole is no special case."""
    ra, dec = np.radians(recipe.centre)
    middle, east = vectors(*recipe.centre), np.array([-np.sin(ra), np.cos(ra), 0])
    north = np.array([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
    return np.array([middle, east, north])


def _plates(recipe, rng):
    step, (nx, ny) = recipe.width_deg * (1 - recipe.overlap), recipe.grid
    years = recipe.years or (np.nan,)
    fields = [(i, j) for _ in range(recipe.exposures) for j in range(ny) for i in range(nx)]
    if recipe.mixed_dates:
        turns = [i + 2 * j + n // (nx * ny) for n, (i, j) in enumerate(fields)]
        shots = [(*at, years[turn % len(years)]) for at, turn in zip(fields, turns, strict=True)]
    else:
        shots = [(i, j, year) for year in years for i, j in fields]
    scale = recipe.width_deg * 1800 / HALF_WIDTH_PIXELS
    lenses = rng.normal(0, recipe.distortion_arcsec / scale, (recipe.cameras or len(shots), 7, 2))
    lenses[:, {1: 0, 2: 3, 3: 7}[recipe.degree] :] = 0
    noises, to_icrs, plates = np.atleast_1d(recipe.noise_arcsec), _survey_frame(recipe), []
    for n, (i, j, year) in enumerate(shots):
        aim = step * np.array([i - (nx - 1) / 2, j - (ny - 1) / 2])
        axis = vectors(*(aim + rng.normal(0, recipe.pointing_share * recipe.width_deg, 2)))
        east, north = axes(axis)
        turn = np.radians(rng.normal(0, recipe.rotation_deg))
        x = (np.sin(turn) * north - np.cos(turn) * east) * (-1 if recipe.mirrored else 1)
        y = np.cos(turn) * north + np.sin(turn) * east
        plate = Plate(
            name=f"plate{n + 1:0{len(str(len(shots)))}d}",
            year=year,
            camera=f"camera{n % recipe.cameras + 1}" if recipe.cameras else "",
            aim=vectors(*aim) @ to_icrs,
            frame=np.array([x, y, axis]) @ to_icrs,
            scale_arcsec=scale * (1 + rng.normal(0, recipe.scale_share)),
            distortion=lenses[n % len(lenses)],
            magnitude_pixels=rng.normal(size=2) * recipe.magnitude_arcsec / scale,
            noise_arcsec=float(noises[n % len(noises)]),
        )
        plates.append(plate)
    return plates


def _stars(recipe, rng):
    step = recipe.width_deg * (1 - recipe.overlap)
    lon, lat = step * (np.array(recipe.grid) - 1) / 2 + 0.85 * recipe.width_deg
    height = np.sin(np.radians(lat))
    n = round(4 * lon * np.degrees(height) * recipe.stars_per_plate / recipe.width_deg**2)
    local = vectors(
        rng.uniform(-lon, lon, n), np.degrees(np.arcsin(rng.uniform(-height, height, n)))
    )
    # The counts grow by a factor of 2.2 a magnitude, as in the real sky.
    mag = FAINTEST_MAG + np.log10(rng.uniform(1e-4, 1, n)) / 0.35
    heavy = rng.normal(size=(n, 2)) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    motion = recipe.drift_mas + recipe.motion_mas * heavy
    parallax = rng.exponential(1, n) * recipe.parallax_mas
    # Fast stars are put where plates overlap.
    inner = np.flatnonzero((np.abs(local[:, 1:]) < np.radians([lon, lat]) / 2).all(axis=1))
    fast = rng.choice(inner, recipe.fast_stars, replace=False)
    heading = rng.uniform(0, 2 * np.pi, len(fast))
    motion[fast] = (rng.uniform(300, 1500, len(fast)) * [np.sin(heading), np.cos(heading)]).T
    if not recipe.years:
        motion, parallax = 0 * motion, 0 * parallax
    direction, is_fast = local @ _survey_frame(recipe), np.isin(np.arange(n), fast)
    return Stars(direction, motion, parallax, mag, recipe.catalogue_year, is_fast)


def _expose(recipe, rng, plate, stars, near):
    xy = plate.image(stars.seen(plate.year, near), stars.mag[near])
    is_on = (np.abs(xy - HALF_WIDTH_PIXELS) < HALF_WIDTH_PIXELS).all(axis=1)
    star, xy = near[is_on], xy[is_on]
    n, mag = len(star), stars.mag[star]
    noise = rng.normal(size=(n, 2))
    measured_mag = mag + rng.normal(rng.uniform(-0.5, 0.5), 0.1, n)
    is_blend = rng.random(n) < recipe.blend_share
    noise += is_blend[:, None] * _kicks(rng, n, 8, 20)
    is_found = rng.random(n) >= recipe.missing_share

    def sigma_arcsec(mag):
        faint = (recipe.faint_noise**2 - 1) * 10 ** (0.4 * (mag - FAINTEST_MAG))
        return plate.noise_arcsec * np.sqrt(1 + faint)

    xy = xy + noise * sigma_arcsec(mag)[:, None] / plate.scale_arcsec
    extra = round(recipe.spurious_share * n)
    like = rng.integers(n, size=extra)
    order = rng.permutation(is_found.sum() + extra)

    def rows(real, spurious):
        return np.concatenate([real[is_found], spurious])[order]

    plate.star = rows(star, np.full(extra, -1))
    plate.xy = rows(xy, rng.uniform(0, 2 * HALF_WIDTH_PIXELS, (extra, 2))).round(4)
    plate.mag = rows(measured_mag, measured_mag[like]).round(2)
    plate.sigma_arcsec = rows(sigma_arcsec(mag), sigma_arcsec(mag[like]))
    plate.is_blend = rows(is_blend, np.zeros(extra, bool))


def _kicks(rng, n, least, most):
    heading = rng.uniform(0, 2 * np.pi, n)
    return (rng.uniform(least, most, n) * [np.sin(heading), np.cos(heading)]).T


def _catalogue(recipe, rng, stars, plates):
    rank = {"brightest": stars.mag, "random": rng.random(len(stars.mag))}[recipe.listed]
    share = recipe.listed_per_plate / recipe.stars_per_plate
    listed = np.sort(np.argsort(rank)[: round(share * len(rank))])
    if recipe.listed_on is not None:
        listed = listed[np.isin(listed, np.concatenate([plates[p].star for p in recipe.listed_on]))]
    n = len(listed)
    errors = rng.normal(size=(n, 5))
    is_false = rng.random(n) < recipe.false_share
    offset = errors[:, :2] * recipe.catalogue_arcsec + is_false[:, None] * _kicks(rng, n, 2, 4)
    ra, dec = angles(moved(stars.direction[listed], offset))
    table = Table({"id": [f"s{star}" for star in listed], "ra": ra.round(9), "dec": dec.round(9)})
    table["ra_error"] = table["dec_error"] = np.full(n, 1000 * recipe.catalogue_arcsec)
    table["mag"] = stars.mag[listed].round(2)
    if recipe.years:
        table["ref_epoch"] = np.full(n, recipe.catalogue_year)
    if recipe.years and recipe.catalogue_motion_mas is not None:
        motion = stars.motion_mas[listed] + errors[:, 2:4] * recipe.catalogue_motion_mas
        table["pmra"], table["pmdec"] = motion.round(4).T
        table["pmra_error"] = table["pmdec_error"] = np.full(n, recipe.catalogue_motion_mas)
    if stars.parallax_mas.any():
        parallax = stars.parallax_mas[listed] + errors[:, 4] * recipe.catalogue_parallax_mas
        table["parallax"] = parallax.round(4)
        table["parallax_error"] = np.full(n, recipe.catalogue_parallax_mas)
    return table, listed, is_false


def _write_csv(path, table, what):
    lines = [f"# SIMULATED {what}", *(f"# {key}: {value}" for key, value in table.meta.items())]
    columns = [map(str, table[name].tolist()) for name in table.colnames]
    lines += [",".join(table.colnames), *map(",".join, zip(*columns, strict=True))]
    path.write_text("\n".join(lines) + "\n", "utf-8")
