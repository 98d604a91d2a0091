"""Coverage of the errors of fits with the stars' own velocities: python -m benchmarks.velocities"""

import time

import numpy as np

from astroplate.errors import UntrustedError
from tests.support.spectroscopic import fitted, pulls, random_case

N_PAIRS, FIRST_SEED = 400, 1000


def main():
    found, start = [], time.process_time()
    for seed in range(FIRST_SEED, FIRST_SEED + N_PAIRS):
        pair, truth = random_case(seed)
        try:
            found.append(pulls(fitted(pair), truth))
        except UntrustedError as error:
            print(f"Seed {seed} is refused: {error}")
            continue
        if (worst := max(map(abs, found[-1].values()))) > 5:
            print(f"Seed {seed} is off by {worst:.1f} sigma. {' '.join(pair.notes.warnings)}")
    seconds = (time.process_time() - start) / N_PAIRS
    print(f"{len(found)} of {N_PAIRS} pairs are solved, in {seconds:.2f} s of CPU each.")
    for name in truth:
        sizes = np.abs([own[name] for own in found if name in own])
        print(f"{name:16}{len(sizes):5}{np.mean(sizes < 1):8.1%}{np.mean(sizes < 1.96):8.1%}")


if __name__ == "__main__":
    main()
