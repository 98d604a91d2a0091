"""Writes the simulated plates in sample_plates/. Run `python -m tests.support.make_samples`."""

import numpy as np
import tifffile
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time

from tests.support import (
    binaries,
    double_star_samples,
    guide_samples,
    overlap,
    satellites,
    scans,
    stations,
)
from tests.support import simulation as sim
from tests.support.cameras import ZEISS
from tests.support.paths import SAMPLES
from tests.support.radio_simulation import CRIMEA, venus_1961
from tests.support.tutorial_samples import write_archive

PLEIADES_TARGETS = {"asteroid": (56.5, 24.3), "comet": (58.9, 22.2)}


def pleiades():
    """A normal astrograph, 59.6″/mm, with 0.2″ of noise."""
    rng = np.random.default_rng(1905)
    time, axis = "1905-12-18T18:30", SkyCoord(56.75, 24.12, unit="deg")
    stars = sim.hipparcos()
    stars = stars[SkyCoord(stars["ra"], stars["dec"], unit="deg").separation(axis).deg < 1.5]
    stars["parallax"] = np.maximum(stars["parallax"], 0.5)
    targets = SkyCoord(list(PLEIADES_TARGETS.values()), unit="deg")
    with sim.old_dates():
        frame = sim.horizon_frame(time)
        images = [
            sim.photograph(sky, axis, frame, scale=59.6, rotation=25)
            for sky in (sim.moved(stars, time), targets)
        ]
    xy = np.vstack(images)
    xy += rng.normal(0, 0.2 / 59.6, xy.shape)
    xy[7, 0] += 0.1  # a misread scale
    header = {"time": time, "tangent_point": "03:47:00 +24:07:12", **sim.PULKOVO, **sim.WINTER}
    ids = [f"HIP {number}" for number in stars["id"]] + list(PLEIADES_TARGETS)
    lines = [
        "# SIMULATED plate of the Pleiades. x and y are in mm. See README.md in this folder.",
        *(f"# {key}: {value}" for key, value in header.items()),
        "id,x,y",
        *(f"{name},{x:.4f},{y:.4f}" for name, (x, y) in zip(ids, xy, strict=True)),
    ]
    (SAMPLES / "simulated_pleiades_1905.csv").write_text("\n".join(lines) + "\n")


def triplet():
    """The same field as the Carte du Ciel took it: three exposures in a small triangle."""
    rng, time = np.random.default_rng(1887), "1905-12-18"
    stars, axis = sim.hipparcos(), (56.75, 24.12)
    sky = SkyCoord(stars["ra"], stars["dec"], unit="deg")
    stars = stars[sky.separation(SkyCoord(*axis, unit="deg")).deg < 1.2]
    stars["parallax"] = np.maximum(stars["parallax"], 0.5)
    with sim.old_dates():
        sky = sim.moved(stars, time)
    places = np.vstack([np.column_stack([sky.ra.deg, sky.dec.deg]), [[56.5, 24.3]]])
    ideal = sim.camera(axis, 59.6).all_world2pix(places, 1)
    lines = [
        "# SIMULATED triple exposure of the Pleiades. x and y are in mm. See README.md.",
        f"# time: {time}",
        "# centre: 03:47 +24:07",
        "x,y,mag",
    ]
    for (x, y), mag in zip(ideal, [*stars["mag"], 10.5], strict=True):
        for shift in ((0, 0), (0.24, 0), (0.12, 0.2)):
            own = np.add((x, y, mag), (*shift, 0)) + rng.normal(0, [0.2 / 59.6, 0.2 / 59.6, 0.1])
            lines.append("{:.4f},{:.4f},{:.2f}".format(*own))
    (SAMPLES / "simulated_triplet.csv").write_text("\n".join(lines) + "\n")


def scanned_negative():
    """The Pleiades at 8″ a pixel, on a plate with a réseau, handwriting, dust and a trail."""
    shape = (720, 720)
    stars = scans.tycho2_stars((56.75, 24.12), 1990.96, 8.0, shape, rotation=25, limit_mag=13)
    spoilt = {"reseau": 180, "handwriting": 1, "dust": 25, "scratches": 1, "margin": 24}
    return scans.negative(1905, shape, fwhm=3.5, stars=stars, n_stars=200, trails=1, **spoilt)


def negative():
    tifffile.imwrite(
        SAMPLES / "simulated_negative.tif",
        (scanned_negative().pixels >> 8).astype(np.uint8),
        compression="zlib",
        predictor=True,
        description="SIMULATED negative of the Pleiades. See README.md in this folder.",
        metadata=None,
    )


def zeiss():
    rng, folder = np.random.default_rng(400), SAMPLES / "simulated_zeiss"
    folder.mkdir(exist_ok=True)

    def write(name, temperature, n_stars, n_targets=0):
        warm = ZEISS.but(focal_length=ZEISS.focal_length * (1 + 1.2e-5 * temperature))
        plate, truth = warm.plate(rng, n_stars, n_targets)
        del plate["mag"]
        if n_targets:
            plate["true_ra"], plate["true_dec"] = truth.T
        plate.round({c: 4 if c in "xy" else 7 for c in plate.colnames[1:]})
        plate.meta["comments"] = ["SIMULATED plate. See ../README.md."]
        plate.write(folder / name, comment="# ", overwrite=True)
        return f"{name},{temperature}"

    rows = [write(f"plate{i + 1}.csv", t, 80) for i, t in enumerate((-18, -9, -2, 5, 11, 19))]
    (folder / "log.csv").write_text("\n".join(["plate,temperature", *rows, ""]))
    write("five_stars.csv", 0, 5, 5)


def duma():
    plate = satellites.duma_plate(np.random.default_rng(1986))[0]
    plate.meta["comments"] = ["SIMULATED plate of a geostationary satellite. See README.md."]
    plate.round({"x": 4, "y": 4, "ra": 7, "dec": 7, "distance": 2})
    plate.write(SAMPLES / "simulated_satellite_1984.csv", comment="# ", overwrite=True)


def refractor():
    """Two plates a year of a pair like 61 Cygni, in three years."""
    rng, primary = np.random.default_rng(61), SkyCoord(316.72, 38.75, unit="deg")
    pair = binaries.Binary(713.4, 23.632, 0.476, 46.6, 175.0, 162.7, 1724.0)
    for date in (f"{year}-{day}" for year in (1974, 1984, 1994) for day in ("09-05", "10-02")):
        theta, rho, _ = pair.at(Time(date).jyear)
        stars = {"B": primary.directional_offset_by(theta * u.deg, rho * u.arcsec)}
        plate = binaries.long_focus_plate(
            rng, primary, stars, f"{date}T19:30", 0.001, 10, 0.4, trail_s=range(0, 121, 20)
        )
        plate["time"] = [time[:16] for time in plate["time"]]
        plate.round(4)
        plate.meta["comments"] = ["SIMULATED plate. See ../README.md.", "temperature: -5"]
        plate.write(SAMPLES / f"doubles/simulated_{date}.csv", comment="# ", overwrite=True)


def echoes():
    table = venus_1961(1961)
    radar = {"target": "Venus", "frequency": 700, "ambiguity": 0.256}
    header = radar | {key.removeprefix("site."): value for key, value in CRIMEA.items()}
    lines = (f"{key}: {value}" for key, value in header.items())
    table.meta["comments"] = ["SIMULATED echoes. See ../README.md.", *lines]
    table.write(SAMPLES / "radio/simulated_echoes_1961.csv", comment="# ", overwrite=True)


def overlapping_plates():
    """Six fields of one camera on two nights, with ten catalogue stars on a plate."""
    nights = {"years": (1990.0535, 1990.1329), "mixed_dates": True}
    counts = {"stars_per_plate": 150, "listed_per_plate": 10}
    survey = overlap.simulate(1960, grid=(3, 2), cameras=1, **nights, **counts)
    survey.write(SAMPLES / "overlap", header=())


if __name__ == "__main__":
    pleiades()
    triplet()
    negative()
    zeiss()
    duma()
    refractor()
    double_star_samples.write_samples(SAMPLES / "doubles")
    echoes()
    overlapping_plates()
    stations.write_sample(SAMPLES / "station")
    guide_samples.write_samples(SAMPLES)
    write_archive(SAMPLES / "simulated_archive")
