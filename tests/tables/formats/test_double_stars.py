"""Tokovinin's format, against values worked out by hand. All the samples are made up."""

import numpy as np
import pytest

from astroplate.doubles.input.observations import Kind
from astroplate.doubles.input.pairs import read_pairs
from astroplate.errors import InputError
from astroplate.settings import Request
from astroplate.tables import read_table

MEASURE = "2000.5 10.0 0.5 0.01 I1"


@pytest.fixture
def pairs(tmp_path):
    def read(*lines):
        (tmp_path / "pair.inp").write_text("\n".join(lines))
        return read_pairs(tmp_path / "pair.inp", Request())

    return read


def test_each_velocity_is_kept_with_its_own_star_and_date(pairs):
    (pair,) = pairs("Object: X", MEASURE, "51545.0 5.0 0.3 Va", "51910.25 7.0 0.4 0.1 1 Vb")
    own = pair.observed[pair.observed.is_velocity]
    assert list(own.kind) == [Kind.RV_PRIMARY, Kind.RV_SECONDARY]
    # The dates are JD − 2400000, and not MJD, which would be 0.0014 years later.
    assert own.year == pytest.approx([2000, 2001], abs=1e-7)
    assert ([*own.value, *own.sigma], list(own.instrument)) == ([5, 7, 0.3, 0.4], [0, 0])


@pytest.mark.parametrize(
    "line",
    [
        "2000.5 10.0 0.5 0.01 -0.4 0.001 I1",
        "  2000.5\t10.\t0.5\t0.01\tI1\t0.18\t.\t--\tRef1984 V1 # seen twice",
        "2000.5,10.0,0.5,0.01,I1,M1",
        "2000,5;10,0;0,5;0,01;i1",
        "51727.625 10.0 0.5 0.01 I1",
    ],
)
def test_measures_as_people_edit_them(pairs, line):
    comments = ("C 1999.0 1 1 1 I1", " C 1999.0 1 1 1 I1", "CC new", "* K1 00", "W 40", "#")
    (pair,) = pairs("Object: X", *comments, line)
    seen = pair.observed
    assert [*seen.year, *seen.value] == pytest.approx([2000.5, 2000.5, 0.5, np.radians(10)])
    assert seen.sigma == pytest.approx([0.01, 0.01]) and not pair.notes.warnings


@pytest.mark.parametrize(
    ("ra", "dec", "expected", "warning"),
    [
        ("R.A.: 8.1530", "Dec: -0.3000", (123.875, -0.5), ""),
        ("ra: 08 15 30", "DEC: +20:30:00", (123.875, 20.5), ""),
        ("RA: 123.875", "Dec: 20.25", (123.875, 20.25), ""),
        ("RA: 8.159", "Dec: 20.3", (123.975, 20.5), "8 and 15.9 minutes"),
        ("RA: 8.75", "Dec: 20.3", (131.25, 20.5), "a decimal"),
    ],
)
def test_positions(pairs, ra, dec, expected, warning):
    (pair,) = pairs("Object: X", ra, dec, MEASURE)
    position = pair.settings.doubles.position
    assert (position.ra_deg, position.dec_deg) == pytest.approx(expected)
    assert [warning in text for text in pair.notes.warnings] == [True] * bool(warning)


def test_zeros_stand_for_unknowns(pairs):
    (pair,) = pairs("Object: X", "RA: 0.0", "Dec: 0.0", "Parallax: 0.0", MEASURE)
    assert pair.direction is None and pair.parallax_arcsec is None


@pytest.mark.parametrize(
    "header",
    [
        ("Object: X", "Parallax: 45.0 0.3 # mas"),
        ("Object: X", "par: 45.0 +/- 0.3"),
        ("parallax: 0.045 0.0003", "m1: 1.1 0.1"),
    ],
)
def test_parallaxes(pairs, header):
    (pair,) = pairs(*header, MEASURE)
    assert (pair.parallax_arcsec, pair.parallax_arcsec.error) == pytest.approx((0.045, 0.0003))
    assert any("not used: m1" in r for r in pair.notes.remarks) == ("m1" in header[1])


def test_a_small_parallax_of_an_inp_file_stays_in_mas(pairs):
    assert pairs("Object: X", "Parallax: 0.8 0.1", MEASURE)[0].parallax_arcsec == 0.0008


def test_only_a_code_with_enough_dates_has_its_own_zero_point(pairs):
    codes = ["COR"] * 6 + ["CHI"] * 5 + ["Ref1", "Ref2", ""]
    (pair,) = pairs(MEASURE, *(f"{51000 + k} 5 0.3 Va {code}" for k, code in enumerate(codes)))
    assert pair.instruments == ("COR", "CHI")
    assert list(pair.observed.instrument[2:]) == [0] * 6 + [1] * 5 + [0] * 3
    assert any("(Ref1, Ref2, uncoded) share" in remark for remark in pair.notes.remarks)


def test_residuals_in_place_of_errors_are_not_weights(pairs):
    (pair,) = pairs(MEASURE, "51000 5 -0.1 Va", "51001 5 0.7 Va", "51001 5 0.2 Vb")
    assert pair.observed.sigma[2:] == pytest.approx([0.5, 0.5, 0.2])
    assert "residuals" in pair.notes.warnings[0]


def test_other_stars_and_strange_lines_are_named(pairs):
    (pair,) = pairs(
        "Object: X", MEASURE, "51000 5 1 Vc", "51000 5 1 Vab", "new data", "51000 5 1 Va"
    )
    assert pair.observed.is_velocity.sum() == 1
    assert "line 5" in pair.notes.warnings[0]
    assert "Vab, Vc (lines 3, 4)" in pair.notes.warnings[1]


def test_the_pairs_of_a_triple_are_kept_apart(pairs):
    found = pairs("Object: X", "Parallax: 45", MEASURE, "2000.5 90 3 0.01 I2", "51000 5 1 Va")
    assert [(p.name, p.observed.value[0], len(p.observed)) for p in found] == [
        ("X I1", 0.5, 2),
        ("X I2", 3, 2),
    ]
    assert all(p.parallax_arcsec and "2 orbits at once" in p.notes.warnings[1] for p in found)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2001.5 10 0.5 0.01", "line 3: end a measure with I1"),
        ("2001.5 1O 0.5 0.01 I1", "line 3: a line with I1 must begin"),
        ("Parallax: large", "line 3: 'large' is not a parallax"),
    ],
)
def test_bad_lines_are_refused(pairs, line, message):
    with pytest.raises(InputError, match=message):
        pairs("Object: X", MEASURE, line)


@pytest.mark.parametrize("names", ["epoch theta rho rho_err ref", "# epoch theta rho rho_err ref"])
def test_a_table_with_such_a_code_in_a_named_column_is_still_a_table(tmp_path, names):
    (tmp_path / "m.txt").write_text(f"{names}\n{MEASURE}\n")
    assert list(read_table(tmp_path / "m.txt").text("ref")) == ["I1"]
