"""The forms of a table of velocities. All the samples are made up."""

import pytest

from astroplate.doubles.input.measure_files import MeasureFile
from astroplate.doubles.input.observations import Kind
from astroplate.doubles.input.pairs import read_pairs
from astroplate.errors import InputError
from astroplate.settings import Request
from astroplate.settings.sources import entries_of


@pytest.fixture
def pairs(tmp_path):
    def read(text, positions="epoch,theta,rho\n2000,10,1\n"):
        texts = {tmp_path / "p.csv": positions, tmp_path / "v.txt": text}
        for path, own in texts.items():
            path.write_text(own)
        return read_pairs([path for path, own in texts.items() if own], Request())

    return read


def velocities(pair):
    seen = pair.observed[pair.observed.is_velocity]
    return list(zip(seen.kind, seen.value.round(9), seen.sigma.round(9), strict=True))


@pytest.mark.parametrize(
    ("heading", "a", "b"),
    [
        ("component", "A", "B"),
        ("Comp", "a", "b"),
        ("star", "1", "2.0"),
        ("Star", "Primary", "secondary"),
    ],
)
def test_a_column_of_components_tells_the_stars_apart(pairs, heading, a, b):
    (pair,) = pairs(f"hjd,RV (m/s),err,{heading}\n2451545,-4000,200,{b}\n2451545,3000,100,{a}\n")
    assert velocities(pair) == [(Kind.RV_PRIMARY, 3, 0.1), (Kind.RV_SECONDARY, -4, 0.2)]
    assert not pair.notes.warnings and not any("not used" in r for r in pair.notes.remarks)


@pytest.mark.parametrize("heading", ["component", "star"])
def test_components_in_the_table_of_positions(pairs, heading):
    (pair,) = pairs(f"epoch,theta,rho,rv,e_rv,{heading}\n2000,10,1,,,\n2001,,,3,1,B\n", "")
    assert velocities(pair) == [(Kind.RV_SECONDARY, 3, 1)]


@pytest.mark.parametrize("rows", ["2000,1,A\n2000,2,C\n", "2000,1,A\n2000,2,\n", "\n2000,1,Aa\n"])
def test_any_other_component_is_refused(pairs, rows):
    with pytest.raises(InputError, match=r"line 3, column component: .* Write A, 1 or primary"):
        pairs(f"epoch,rv,component\n{rows}")


def test_components_beside_a_stars_own_column_are_refused(pairs):
    with pytest.raises(InputError, match="Keep one"):
        pairs("epoch,rv,rv1,component\n2000,1,2,B\n")


def test_names_of_pairs_and_of_companions_are_not_components(pairs):
    found = pairs("star,epoch,theta,rho,rv,e_rv\n1,2000,10,1,3,1\n2,2000,10,1,4,1\n", "")
    assert [velocities(pair) for pair in found] == [[(Kind.RV, 3, 1)], [(Kind.RV, 4, 1)]]
    for cell in ("AB", "B"):
        (pair,) = pairs(f"comp,epoch,theta,rho,rv,e_rv\n{cell},2000,10,1,3,1\n", "")
        assert velocities(pair) == [(Kind.RV, 3, 1)]
    assert pairs("star,epoch,rv1\nHD 1,2000,3\n")[0].name == "HD 1"


@pytest.mark.parametrize("error", ["err", "Error", "sigma", "e", "err(km/s)"])
def test_a_plain_error_after_the_only_velocity_is_its_error(pairs, error):
    (pair,) = pairs(f"# BJD RV2(km/s) {error}\n2451545.0 3 0.25\n")
    assert velocities(pair) == [(Kind.RV_SECONDARY, 3, 0.25)] and not pair.notes.warnings


@pytest.mark.parametrize("names", ["rv1,rv2,err", "rv1,airmass,err", "rv1,e_rv1,err"])
def test_a_plain_error_elsewhere_is_named_and_not_used(pairs, names):
    (pair,) = pairs(f"epoch,{names}\n2000,3,2,0.25\n")
    assert 0.25 not in pair.observed.sigma
    assert any("not used" in remark and "err." in remark for remark in pair.notes.remarks)


@pytest.mark.parametrize("names", ["RV,RV_err", "RV(km/s),err", "RV_kms,e_RV"])
def test_a_bare_rv_with_no_positions_is_the_primarys_with_a_warning(pairs, names):
    (pair,) = pairs(f"JD,{names}\n2451545,3,0.25\n")
    (warning,) = pair.notes.warnings
    assert velocities(pair) == [(Kind.RV_PRIMARY, 3, 0.25)]
    assert "primary's own" in warning and "drv" in warning


def test_a_relative_velocity_with_no_positions(pairs):
    (pair,) = pairs("JD,drv,err\n2451545,3,0.25\n")
    assert velocities(pair) == [(Kind.RV, 3, 0.25)] and not pair.notes.warnings
    (pair,) = pairs("JD,rv,e_rv,rv1,e_rv1\n2451545,3,0.25,7,1\n")
    assert velocities(pair)[0] == (Kind.RV, 3, 0.25) and "minus" in pair.notes.warnings[0]


@pytest.mark.parametrize("gap", [",", " "])
@pytest.mark.parametrize(
    ("heading", "day"),
    [
        ("BJD-2450000", 1545),
        ("HJD-2400000", 51545),
        ("JD - 2400000.5", 51544.5),
        ("BJD_TDB−2457000", -5455),
        ("MJD-50000", 1544.5),
        ("HJD-2450000 (days)", 1545),
        ("HJD(-2450000)", 1545),
        ("Time [BJD-2450000]", 1545),
    ],
)
def test_an_offset_in_the_heading_of_the_dates(pairs, heading, day, gap):
    (pair,) = pairs(f"# {heading}{gap}RV1{gap}e_RV1\n{day}{gap}3{gap}1\n")
    assert pair.observed.year[pair.observed.is_velocity] == pytest.approx([2000], abs=1e-6)


@pytest.mark.parametrize(
    ("named", "rest", "star"),
    [("rv: 3, rv_error: 4", "component", "rv2"), ("rv_error: 4", "x", "rv1")],
)
def test_a_passport_may_number_the_columns_of_velocities(tmp_path, named, rest, star):
    (passport := tmp_path / "p.yaml").write_text(f"columns: {{epoch: 2, {named}}}\n")
    (path := tmp_path / "v.csv").write_text(f"{rest},date,rv,width\nB,2000,3,0.25\n")
    request = Request(command_line=tuple(entries_of({"plate": {"passport": str(passport)}}, "t")))
    columns = MeasureFile.read(path, request).columns
    assert [columns.numbers(n)[0] for n in ("epoch", star, f"{star}_error")] == [2000, 3, 0.25]
