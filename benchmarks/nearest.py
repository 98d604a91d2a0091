"""Local solutions of 500 targets, beside release 0.1.0. Run `python -m benchmarks.nearest`."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import ASTROPLATE, in_turn
from benchmarks.release import RELEASE, as_released
from benchmarks.survey_plate import SurveyPlate, true_places_deg

N_STARS, N_TARGETS = 2000, 500


def rms_error_mas(result, plate):
    """The error of the map at the targets' measured points."""
    ra, dec = np.loadtxt(result, delimiter=",", skiprows=1, usecols=(1, 2))[~plate.is_star].T
    true_ra, true_dec = true_places_deg(plate.xy[~plate.is_star]).T
    east = (ra - true_ra) * np.cos(np.radians(dec))
    return 3.6e6 * np.sqrt(np.mean(east**2 + (dec - true_dec) ** 2))


def main():
    plate = SurveyPlate.of(N_STARS, N_STARS + N_TARGETS)
    plate.write_matched(Path("plate.csv"))
    for model in ("auto", "six"):
        command = [*ASTROPLATE, "reduce", "plate.csv", "--model", model, "--set", "fit.nearest=12"]
        ours, released = in_turn(
            [[*command, "-o", "ours.csv"], as_released([*command, "-o", "released.csv"])], 3
        )
        print(
            f"{model}: ours {ours}, {rms_error_mas('ours.csv', plate):.0f} mas; {RELEASE} "
            f"{released}, {rms_error_mas('released.csv', plate):.0f} mas. "
            f"{released.wall_s / ours.wall_s:.1f} times as fast (target under auto: 5)."
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
