"""Which plates of a simulated archive the report finds suspicious, and which it leaves in peace."""

import json
from dataclasses import replace

import numpy as np
import pytest

from astroplate.batch.record import PlateRecord
from astroplate.batch.report.page import report_text
from astroplate.batch.report.survey import ArchiveSurvey
from astroplate.settings import Request
from tests.support.archive_records import FAULTS, Telescope, entry_of, simulated_record

ONE = Telescope("plates/p", 59.56, 0.25, 1.4)
OTHER = Telescope("plates/p", 19.81, 0.06, 0.4, is_mirrored=True)
WORDS = {"centre": "given centre", "scale": "Scale", "handedness": "irrored", "rms": "RMS"}


def archive(rng, telescopes, faults=()):
    faults = dict(faults)
    return [
        entry_of(f"{each.start}{k}.csv", simulated_record(rng, each, faults.get(k), False))
        for k, each in enumerate(telescopes)
    ]


def reasons(entries):
    """Return the reasons, as one text, for each suspicious plate."""
    found = json.loads(ArchiveSurvey(entries, Request()).shared_json())["suspicions"]
    return {plate: " ".join(reason for _, reason in own) for plate, own in found}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("n_plates", [4, 20])
def test_one_faulty_plate_stands_out_from_plates_that_agree_exactly(fault, n_plates):
    entries = [archive(np.random.default_rng(1), [ONE])[0] for _ in range(n_plates)]
    entries[2] = archive(np.random.default_rng(1), [ONE], {0: fault})[0]
    found = reasons(entries)
    assert list(found) == [2]
    assert WORDS[fault] in found[2]


def test_a_scale_that_is_one_percent_wrong_is_named_with_the_usual_scale():
    entries = archive(np.random.default_rng(2), [ONE] * 20)
    for k, entry in enumerate(entries):
        entry.record.facts["scale"] = 60.2 if k == 7 else 59.55 + 0.001 * k
    assert reasons(entries) == {7: "Scale 60.2″; the series has 59.56″."}


@pytest.mark.parametrize(
    "other",
    [OTHER, replace(ONE, scale=60.5), replace(ONE, rms_arcsec=1.5), replace(ONE, is_mirrored=True)],
    ids=["unlike", "near in scale", "in RMS alone", "in handedness alone"],
)
@pytest.mark.parametrize("n_others", [12, 20])
def test_two_telescopes_in_one_folder_are_not_suspicious(other, n_others):
    telescopes = [ONE] * (40 - n_others) + [other] * n_others
    assert list(reasons(archive(np.random.default_rng(3), telescopes, {5: "scale"}))) == [5]


@pytest.mark.parametrize(
    "other",
    [
        replace(OTHER, start="more/p"),
        replace(OTHER, start="plates/q"),
        replace(OTHER, instrument="Z"),
    ],
    ids=["folder", "prefix", "header"],
)
def test_a_plate_with_the_scale_of_another_series_is_suspicious(other):
    found = reasons(archive(np.random.default_rng(4), [ONE] * 19 + [OTHER] + [other] * 20))
    assert list(found) == [19]


@pytest.mark.parametrize(("instrument", "n_suspicious"), [("Zeiss", 20), ("", 0)])
def test_twenty_plates_of_another_scale_are_wrong_only_in_a_named_series(instrument, n_suspicious):
    usual = replace(ONE, instrument=instrument)
    entries = archive(np.random.default_rng(8), [usual] * 280 + [replace(usual, scale=30)] * 20)
    assert sum("Scale" in text for text in reasons(entries).values()) == n_suspicious


def test_an_odd_name_or_a_folder_for_each_night_hides_no_fault():
    rng = np.random.default_rng(5)
    odd = [ONE] * 20 + [replace(ONE, start="plates/copy of p")]
    nights = [replace(ONE, start=f"night{k // 2}/p") for k in range(21)]
    for telescopes in (odd, nights):
        assert list(reasons(archive(rng, telescopes, {20: "scale"}))) == [20]


def test_a_pair_in_its_own_folder_is_a_series_and_unrelated_plates_have_no_rule():
    rng = np.random.default_rng(6)
    assert not reasons(archive(rng, [ONE] * 50 + [replace(OTHER, start="guest/g")] * 2))
    assert not reasons(archive(rng, [replace(ONE, scale=1.3**k) for k in range(12)]))


def test_poor_pointing_is_excused_but_a_log_that_misses_every_field_is_not():
    rng, small = np.random.default_rng(7), replace(ONE, radius_deg=0.02)
    entries = archive(rng, [small] * 20)
    assert len(reasons(entries)) <= 1  # Most of these centres are off their fields.
    for entry in entries:
        entry.record.facts["offset_deg"] = 1.4
    assert len(reasons(entries)) == 20


@pytest.mark.parametrize("n_plates", [5, 20, 200])
def test_faults_are_found_and_false_alarms_are_rare(n_plates):
    """The larger archives mix two telescopes, with nothing to tell them apart but their plates."""
    rng, n_archives = np.random.default_rng(n_plates), 2000 // n_plates
    n_found = n_false = 0
    for trial in range(n_archives):
        n_others = n_plates * 2 // 5 if n_plates > 5 else 0
        telescopes, fault = [ONE] * (n_plates - n_others) + [OTHER] * n_others, FAULTS[trial % 4]
        found = reasons(archive(rng, telescopes, {0: fault}))
        n_found += WORDS[fault] in found.pop(0, "")
        n_false += len(found)
    print(f"{n_plates} plates: found {n_found} of {n_archives}; {n_false} false alarms")
    assert n_found >= 0.9 * n_archives
    assert n_false <= 0.005 * n_plates * n_archives


def test_a_stray_file_that_fails_is_not_counted_as_a_series():
    entries = archive(np.random.default_rng(1), [ONE] * 6)
    for entry in entries:
        entry.record.facts["instrument"] = "Zeiss"
    entries.append(entry_of("plates/envelope.jpg", PlateRecord(message="it is not in the log.")))
    page = "".join(report_text(ArchiveSurvey(entries, Request())))
    assert "<p>1 series" in page and '"unnamed"' in page
