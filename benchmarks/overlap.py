"""`overlap` beside the truth, the exact solution, SCAMP and `propmotion`.

Run `python -m benchmarks.overlap [PART...]`. The parts `peer` and `large` time whole processes,
each with one thread, and `peer` needs `scamp`. All the plates are simulated, except Praesepe's.
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.overlap_peer import TUNED, merged_catalogue, write_for_scamp
from benchmarks.processes import ASTROPLATE, in_turn, measured, typical
from tests.support.overlap import Survey, simulate
from tests.support.overlap_trials import GRIDS, STRIP, praesepe_motions, strip_zones, trials
from tests.support.paths import ROOT

PRAESEPE = ROOT.parent / "shared/data/plates/m44-plates-1910-1975"
# A hundred catalogue stars on 4 square degrees is as many as Tycho-2 has at the galactic poles.
RICH = {"stars_per_plate": 2000, "listed_per_plate": 100}
HUNDRED, THOUSAND = (10, 10), (40, 25)


def accuracy(options: argparse.Namespace) -> None:
    """Targets: within 5% of the exact RMS, and within 3 points of 68.3% and 95%."""
    seeds = range(options.seeds)
    for name, recipe in GRIDS.items():
        trial = trials(seeds, recipe)
        ours = trial.ours
        print(
            f"{name}, {len(seeds)} surveys: {len(ours.star):,} stars, {ours.n_split} split, "
            f"{ours.n_merged} merged, {ours.n_missing} missing"
        )
        for part in ("position", "motion") if recipe.get("years") else ("position",):
            ours, best = trial.parts(part)
            print(f"  {part}: {ours}. Ratio to the exact RMS {ours.rms / best.rms:.3f}.")
            print(f"    exact: {best}", flush=True)


def strip(options: argparse.Namespace) -> None:
    # A strip bends as a whole, so each survey is only a few independent samples of its errors.
    seeds = range(4 * options.seeds)
    trial = trials(seeds, STRIP)
    print(f"A strip of ten plates, {len(seeds)} surveys, in zones of 1° from the ends inwards:")
    for zone in strip_zones(trial):
        ours, best = trial.parts(rows=zone)
        print(f"  {ours}; exact RMS {best.rms:.4g}, quoted {best.quoted_rms:.4g}", flush=True)


def praesepe(_: argparse.Namespace) -> None:
    if not PRAESEPE.is_dir():
        print(f"Praesepe is skipped, because its reference stars are not in {PRAESEPE}.")
        return
    ours, theirs, has_both = praesepe_motions(PRAESEPE)
    print(f"Praesepe, held-out motions in mas/yr. Both commands measure {has_both.sum()} stars.")
    for name, misses in (("overlap", ours), ("propmotion", theirs)):
        print(f"  {name}, those stars: {misses[has_both]}")
        print(f"  {name}, all its {len(misses.known.miss)} stars: {misses}")


def our_command(survey: Survey, folder: Path) -> list[object]:
    files = survey.write(folder)
    return [*ASTROPLATE, "overlap", "-q", *files.plates, "--catalog", files.catalogue]


def peer(options: argparse.Namespace) -> None:
    """Targets: no larger an RMS than SCAMP's, in no more than its time."""
    if not shutil.which("scamp"):
        raise SystemExit("Install SCAMP. On Debian the package is scamp.")
    survey = simulate(**RICH, grid=HUNDRED)
    command = our_command(survey, Path("hundred"))
    runs = {
        f"ours, {model}": ([*command, "--model", model, "-o", f"{model}.fits"], Path())
        for model in ("poly2", "auto")
    }
    for name, match, extra in (
        ("SCAMP, MATCH Y, tuned", True, TUNED),
        ("SCAMP, MATCH N from the true linear WCS, tuned", False, TUNED),
        ("SCAMP, MATCH N from the true linear WCS, default clipping and weights", False, ()),
    ):
        folder = Path(f"scamp{len(runs)}")
        runs[name] = [*write_for_scamp(survey, folder, match), *extra], folder
    rounds = [[measured(c, cwd=at) for c, at in runs.values()] for _ in range(options.rounds)]
    scores, costs = {}, {}
    for (name, (words, folder)), own in zip(runs.items(), zip(*rounds, strict=True), strict=True):
        costs[name] = typical(own)
        table = Table.read(words[-1]) if name.startswith("ours") else merged_catalogue(folder)
        scores[name] = survey.score(table)
    common = sorted(set.intersection(*(set(score.star) for score in scores.values())))
    rms = {name: s.position[np.isin(s.star, common)].rms for name, s in scores.items()}
    print(f"{len(survey.plates)} plates of 2,000 stars. The RMS is of {len(common):,} stars.")
    for name, score in scores.items():
        counts = f"{score.n_split} split, {score.n_missing} missing"
        print(f"{name}: {costs[name]}; RMS {rms[name]:.4f}″; {counts}")
        if name.startswith("SCAMP"):
            for ours in ("ours, poly2", "ours, auto"):
                time = costs[ours].wall_s / costs[name].wall_s
                print(f"  {ours} over that: time {time:.2f}, RMS {rms[ours] / rms[name]:.3f}")


def large(_: argparse.Namespace) -> None:
    """Targets: under 2 GB, and at most 15 times the time of 100 plates."""
    surveys = {
        "hundred": simulate(**RICH, grid=HUNDRED),
        "thousand": simulate(**RICH, grid=THOUSAND),
    }
    commands = {name: our_command(survey, Path(name)) for name, survey in surveys.items()}
    for model in ("poly2", "auto"):
        own = [[*words, "--model", model, "-o", f"{name}.fits"] for name, words in commands.items()]
        tenth, whole = in_turn(own, rounds=1)
        ratio = whole.wall_s / tenth.wall_s
        print(f"1,000 plates, {model}: {whole}; 100 plates: {tenth}. Ratio {ratio:.1f}.")
        print(surveys["thousand"].score(Table.read("thousand.fits")), flush=True)


PARTS = {part.__name__: part for part in (accuracy, strip, praesepe, peer, large)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, default=10, help="surveys for each accuracy figure")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each program beside SCAMP")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part '{min(unknown)}'. Choose from {', '.join(PARTS)}.")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    for part in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            os.environ["ASTROPLATE_CACHE"] = str(Path(scratch, "cache"))
            PARTS[part](arguments)
