"""Any iterable of plates, and the defaults of arguments."""

import numpy as np
import pytest
from astropy.table import Table

import astroplate
from tests.support.cameras import ZEISS
from tests.support.paths import SAMPLES

REFRACTOR = SAMPLES / "doubles/refractor.yaml"


def test_one_plate_needs_no_list():
    path = SAMPLES / "doubles/simulated_1974-09-05.csv"
    expected = astroplate.doubles_measure([path], config=REFRACTOR)["rho"].tolist()
    for plates in (path, str(path), iter([path]), {path}, np.array([str(path)])):
        assert astroplate.doubles_measure(plates, config=REFRACTOR)["rho"].tolist() == expected


@pytest.mark.filterwarnings("ignore::astroplate.AstroplateWarning")
def test_tables_come_singly_or_from_a_generator():
    tables = ZEISS.plates(np.random.default_rng(2), 2, 40)
    assert astroplate.calibrate(table for table in tables) == astroplate.calibrate(tables)
    assert astroplate.calibrate(tables[0]) == astroplate.calibrate(tables[:1])


def test_one_plate_gives_no_proper_motions_however_it_is_passed():
    path, messages = SAMPLES / "simulated_pleiades_1905.csv", set()
    for plates in ([path], path, str(path), iter([path])):
        with pytest.raises(astroplate.InputError) as refusal:
            astroplate.propmotion(plates)
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_a_default_argument_does_not_override_the_settings():
    elements = {"period": 0.5, "a": 1, "e": 0, "i": 0, "node": 0, "omega": 0, "t_peri": 2000}
    orbit = Table(rows=[elements])

    def theta_deg(**options):
        return astroplate.doubles_ephem(orbit, 2100, **options)["theta"][0]

    assert theta_deg(settings={"doubles.besselian": True}) == theta_deg(besselian=True)
    # B2100 is 1.25 days before J2100, and the pair turns by 720° in a year.
    assert (theta_deg() - theta_deg(besselian=True)) % 360 == pytest.approx(2.46, abs=0.02)


def test_the_order_of_a_set_does_not_matter():
    paths = sorted((SAMPLES / "simulated_zeiss").glob("plate*.csv"))
    for plates in (set(map(str, paths)), frozenset(paths)):
        assert list(dict.fromkeys(astroplate.inspect(plates)["file"])) == list(map(str, paths))


def test_a_pattern_that_matches_nothing_does_not_become_the_whole_log():
    with pytest.raises(astroplate.InputError, match="iterator of inputs is empty"):
        astroplate.overlap(SAMPLES.glob("*.none"), log=SAMPLES / "overlap/log.csv")
