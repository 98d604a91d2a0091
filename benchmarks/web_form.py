"""How fast `ratan-web` answers. Run `python -m benchmarks.web_form`."""

import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from tests.support.web_form import fetched, form_server

ROUNDS = 5
TARGET_S = 1.0


def page_s(address: str, day: int, n_days: int = 1) -> float:
    """Return the time to get the page for the Sun at 61 azimuths, after checking its rows."""
    started = time.perf_counter()
    page = fetched(f"{address}?object=Sun&date=2024-06-{day:02d}&days={n_days}")
    elapsed_s = time.perf_counter() - started
    if page.count('<tr id="row-') != 61 * n_days or f'"time">2024-06-{day:02d}' not in page:
        raise SystemExit(f"The page for June {day} is wrong.")
    return elapsed_s


def one_round() -> tuple[float, ...]:
    with form_server() as (_, address), ThreadPoolExecutor(20) as pool:
        first_s, later_s = page_s(address, 1), page_s(address, 2)
        started = time.perf_counter()
        list(pool.map(page_s, [address] * 20, range(3, 23)))
        return first_s, later_s, time.perf_counter() - started, page_s(address, 1, 81)


if __name__ == "__main__":
    rounds = [one_round() for _ in range(ROUNDS)]
    names = ("First request", "A later request", "Twenty at once", "81 days, 4941 rows")
    for name, times_s in zip(names, zip(*rounds, strict=True), strict=True):
        print(f"{name}: {median(times_s):.3f} s, at worst {max(times_s):.3f} s")
    if max(first_s for first_s, *_ in rounds) > TARGET_S:
        raise SystemExit(f"A first request took more than {TARGET_S:g} s.")
