"""The comparison of outputs allows for another processor, and for no real change."""

from datetime import datetime

import pytest

from scripts.examples.comparison import outputs_agree
from scripts.examples.cuts import cut_like

NOW = datetime.now().isoformat(timespec="minutes")


@pytest.mark.parametrize(
    ("shown", "real"),
    [
        ("129.9881029004", "129.9881029311"),
        ("RMS 1.347″, held out 1.356″", "RMS 1.348″, held out 1.355″"),
        ("442.6598", "442.6596"),
        ("9.99", "10.00"),
        ("a  -0.000", "a 0.000"),
        ("26.62", "26.621"),
        ("0.41712345678912", "0.41712345611111"),
        ("1.2e-07", "1.3e-07"),
        ("id   ra\n--- ----\n\n[ 1.5 2. ]", "id ra\n---- ---\n[1.5 2.]"),
        ("used 2020-03-01T10:15", f"used {NOW}"),
        ("real 0m1.200s", "real\t1m3.456s"),
        ("a\n...\nd", "a\nb\nc\nd"),
        ("a\n...\nb", "a\nb"),
        ("...\nb\nc\n...", "a\nb\nb\nc\nd"),
    ],
)
def test_what_agrees(shown, real):
    assert outputs_agree(shown.splitlines(), real.splitlines())


@pytest.mark.parametrize(
    ("shown", "real"),
    [
        ("359.9881029004", "359.9881129004"),  # 0.04 arcsec
        ("359.9881", "359.9884"),  # 1 arcsec
        ("08:40:32.40", "08:40:32.47"),
        ("+19:38:28.2", "+19:38:29.2"),
        ("+19:38:28", "+19:38:29"),
        ("-00:38:28.2", "+00:38:28.2"),
        ("2451545.12345", "2451545.12355"),
        ("58 used", "59 used"),
        ("4472832130942575872", "4472832130942575873"),
        ("0.2", "0.4"),
        ("0.5", "-0.5"),
        ("26.6", "26.651"),
        ("1.2e-07", "1.2e-08"),
        ("below 1e-41", "below 1e-60"),
        ("1.5", "nan"),
        ("version 0.1.0", "version 0.2.0"),
        ("model six", "model ten"),
        ("1.5 2.5", "1.5"),
        ("time 1910-04-01", "time 1910-04-02"),
        ("exposure 1.2 s", "exposure 3.4 s"),
        (f"2020-03-01 {NOW}", f"2020-03-02 {NOW}"),
        ("", "a warning"),
        ("a", ""),
        ("a", "a\nb"),
        ("a\nb", "b\na"),
        ("a\n...", "b\na"),
        ("...\na", "a\nb"),
        ("a\n...\na", "a"),
        ("...\na\nc\n...", "a\nb\nc"),
    ],
)
def test_what_differs(shown, real):
    assert not outputs_agree(shown.splitlines(), real.splitlines())


@pytest.mark.parametrize(
    ("shown", "real", "kept"),
    [
        ("a", "b c", "b c"),
        ("x x ...", "a b c", "a b ..."),
        ("... x", "a b c", "... c"),
        ("x ... x", "a b", "a b"),
        ("x x x ... x", "a b", "a b"),
        ("x ...", "", ""),
        ("... rms=1.0 ...", "a stars=5 rms=2.5 b", "... rms=2.5 ..."),
        ("id ... model=1 end", "id a b model=2 new end", "id ... model=2 new end"),
        ("head n=1 ...", "head new n=2 a b", "head new n=2 ..."),
    ],
)
def test_an_update_keeps_the_cuts(shown, real, kept):
    assert cut_like(shown.split(), real.split()) == kept.split()
    assert outputs_agree(kept.split(), real.split())
