"""EFRAT-2's printed tables, and ours for the same jobs."""

import re
from datetime import datetime

import numpy as np

import astroplate
from astroplate.radio.efrat_table import run_job
from astroplate.settings import Request


def jobs(path):
    """Each job's text, and the lines that EFRAT-2 printed for it."""
    for block in path.read_text().split("# job: ")[1:]:
        job, *printed = block.splitlines()
        yield job.replace(" | ", "\n"), printed


def ours(job):
    return run_job(job, "job", Request())[0].splitlines()


def parted(lines):
    """The title, the rows as numbers with sexagesimal ones in seconds, and the refusals."""
    rows = []
    for line in (line for line in lines[5:] if "A=" not in line):
        day, rest = datetime(*map(int, line[:11].split())).toordinal(), line[11:]
        row = [day]
        for sign, *parts, plain in re.findall(r"(-?) ?(\d+) (\d\d) +(\d+\.\d+)|(\S+)", " " + rest):
            seconds = plain or np.polyval(list(map(float, parts)), 60) * (-1 if sign else 1)
            row.append(np.nan if "*" in plain else float(seconds))
        rows.append(row)
    return lines[:5], np.array(rows), [line for line in lines if "A=" in line]


def scan_misses_s(folder, every=1):
    """Each real scan's time, cut to the second, less ours."""
    from astropy.table import Table

    scans = Table.read(folder / "scan_times.csv")[::every]
    azimuths = sorted(set(scans["azimuth_deg"].tolist()))
    first = min(scans["date"])
    days = int((np.datetime64(max(scans["date"])) - np.datetime64(first)).astype(int)) + 1
    table = astroplate.ratan_eph(
        "Sun", first, days=days, azimuth=azimuths, settings={"ratan.clock": "ut1"}
    )
    times = dict(
        zip(
            zip([t[:10] for t in table["time"].tolist()], table["azimuth"].tolist(), strict=True),
            table["time"].tolist(),
            strict=True,
        )
    )
    return np.array([
        (np.datetime64(f"{day}T{time}") - np.datetime64(times[day, azimuth])) / np.timedelta64(1, "s")
        for day, time, azimuth in scans["date", "time_ut", "azimuth_deg"].iterrows()
    ])  # fmt: skip
