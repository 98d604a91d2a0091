"""The errors of chips that borrow from a mosaic's layout: python -m benchmarks.mosaics

In each simulated mosaic, random chips keep only a few catalogue stars. Their targets are compared
with the truth. The header misplaces every chip by 0.75″ on each axis, and turns it by 0.03°.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import astroplate
from tests.support.mosaics import simulate

# The grid of chips, what the header gives, the stars on each poor chip, and the number of mosaics.
CASES = (
    ((3, 3), "wcs", (0, 1, 4), 100),
    ((2, 2), "wcs", (0,), 100),
    ((4, 2), "detsec", (0, 3), 50),
    ((2, 1), "wcs", (4,), 50),
)


def scores(path, seed, grid, layout, poor_stars):
    """Yield each poor chip's stars, coverage, mean squared error and median quoted error."""
    chips = np.random.default_rng([seed, 1]).permutation(np.prod(grid))[: len(poor_stars)]
    poor = dict(zip(chips.tolist(), poor_stars, strict=True))
    mosaic = simulate(seed, grid=grid, layout=layout, poor=poor, n_images=26, n_stars=22)
    options = {"model": "twelve", "scale": 0.5, "settings": {"match.blind": "off"}}
    result = astroplate.reduce(mosaic.write_tables(path), catalog=mosaic.catalogue, **options)
    for chip, n_stars in poor.items():
        rows, miss_mas = mosaic.misses(result[result["role"] == "target"], chip)
        if len(rows):
            is_inside = np.hypot(*miss_mas.T) < rows["radius_95"]
            yield n_stars, is_inside.mean(), np.mean(miss_mas**2), np.median(rows["ra_error"])


def main():
    warnings.simplefilter("ignore", astroplate.AstroplateWarning)
    print("| Chips | Layout | Stars | Chips reduced | True RMS | Quoted | Within `radius_95` |")
    with tempfile.TemporaryDirectory() as folder:
        for *design, n_mosaics in CASES:
            path, ((across, up), layout, poor_stars) = Path(folder) / "a.fits", design
            found = np.array([row for k in range(n_mosaics) for row in scores(path, k, *design)])
            for n_stars in poor_stars:
                _, covered, squares, quoted = found[found[:, 0] == n_stars].T
                print(
                    f"| {across} × {up} | {layout} | {n_stars} | {len(covered)} of {n_mosaics} | "
                    f"{np.sqrt(squares.mean()):.0f} mas | {np.median(quoted):.0f} mas | "
                    f"{covered.mean():.1%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
