"""Offsets, correlations, velocities and several files. All the samples are made up."""

from dataclasses import dataclass

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord

from astroplate.doubles.input.observations import Kind
from astroplate.doubles.input.pairs import pair_readers, read_pairs
from astroplate.errors import InputError
from astroplate.settings import Request
from astroplate.settings.sources import entries_of

ORBITIZE = "epoch,object,sep,sep_err,pa,pa_err,rv,rv_err\n"
ORVARA = "# Date Sep Err_sep PA Err_PA Sep_PA_corr PlanetID\n"
ONE = "epoch,theta,rho\n2000,10,1\n"


def request(**settings):
    return Request(command_line=tuple(entries_of({"doubles": settings}, "the test")))


@pytest.fixture
def pairs(tmp_path):
    def read(*texts, **settings):
        paths = [tmp_path / f"{name}.txt" for name in "abc"[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_pairs(paths, request(**settings))

    return read


@dataclass
class Still:
    """A companion that stays at north + i·east."""

    place: complex

    def position(self, years):
        return np.full((1, len(years)), self.place)


def chi2(pair, place):
    return np.sum((pair.observed.residuals(Still(place)) / pair.observed.sigma) ** 2)


def values(pair, kind):
    return list(pair.observed.value[pair.observed.kind == kind].round(12))


def test_each_form_is_kept_as_it_is(pairs):
    (pair,) = pairs(
        "Epoch,PA,Sep,dRA [mas],dDec [mas],e_dRA,e_dDec\n2000,90,2,,,,\n2001,,,300,-400,3,4\n"
    )
    seen = pair.observed
    assert list(seen.kind) == [Kind.RHO, Kind.THETA, Kind.NORTH, Kind.EAST]
    assert [*seen.value, *seen.sigma[2:]] == pytest.approx([2, np.pi / 2, -0.4, 0.3, 0.004, 0.003])


def test_correlations_give_the_chi_square_of_the_covariance_matrix(pairs):
    inverse = np.linalg.inv([[0.02**2, 0.6 * 0.02 * 0.01], [0.6 * 0.02 * 0.01, 0.01**2]])
    (pair,) = pairs("epoch,decoff,raoff,decoff_err,raoff_err,radec_corr\n2000,1,2,.02,.01,.6\n")
    miss = np.array([0.03, -0.01])
    assert chi2(pair, 0.97 + 2.01j) == pytest.approx(miss @ inverse @ miss)
    (pair,) = pairs("epoch,rho,theta [rad],rho_err,theta_err,rho_theta_corr\n2000,3,2,.02,.01,.6\n")
    assert chi2(pair, 2.97 * np.exp(2.01j)) == pytest.approx(miss @ inverse @ miss)


@pytest.mark.parametrize("form", ["raoff [mas],decoff [mas]", "theta,rho [mas]"])
def test_an_ellipse_is_one_sigma_away_along_both_its_axes(pairs, form):
    place = 2 * np.exp(1j * np.radians(110))
    cells = "110,2000" if "theta" in form else f"{1000 * place.imag},{1000 * place.real}"
    (pair,) = pairs(f"epoch,{form},err_maj,err_min,major_angle\n2000,{cells},0.5,0.1,30\n")
    along = np.exp(1j * np.radians(30))
    steps = (0.0005 * along, 0.0001j * along)
    assert [chi2(pair, place + step) for step in steps] == pytest.approx([1, 1], abs=0.002)


def test_offsets_of_date_are_turned_with_their_ellipse(pairs):
    text = "epoch,raoff,decoff,major_error,minor_error,major_angle\n1850,0,1,0.01,0.0001,0\n"
    (pair,) = pairs(text, position="90 +80")
    star = SkyCoord(90, 80, unit="deg").transform_to(FK5(equinox="J1850"))
    companion = star.directional_offset_by(0 * star.ra.unit, star.ra.unit / 3600)
    north = np.exp(1j * star.icrs.position_angle(companion.icrs).rad)
    assert abs(np.angle(north)) > np.radians(4)
    assert chi2(pair, 1.01 * north) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "text", [f"{ORBITIZE}15020,1,1000,1,10,1,,\n", f"{ORVARA}1900 1 0.001 10 1 0 0\n"]
)
def test_icrs_formats_are_not_precessed_unless_asked(pairs, text):
    def theta(**settings):
        return np.degrees(values(pairs(text, position="90 +60", **settings)[0], Kind.THETA)[0])

    assert theta() == pytest.approx(10, abs=1e-4)
    assert theta(equinox="date") == pytest.approx(10 + 0.557 / 0.5, abs=0.01)


def test_a_position_in_both_forms_counts_once(pairs):
    (pair,) = pairs("epoch,theta,rho,raoff,decoff,raoff_err\n2000,90,1,1,0,\n2001,90,1,1,0,0.1\n")
    assert [(k, r) for k, r in zip(pair.observed.kind, pair.observed.row, strict=True)] == [
        *((Kind.RHO, 0), (Kind.THETA, 0), (Kind.NORTH, 1), (Kind.EAST, 1))
    ]
    assert sum("both forms" in remark for remark in pair.notes.remarks) == 2


def test_velocities_of_three_kinds(pairs):
    (pair,) = pairs(
        "epoch,theta,rho,rv,rv_err,RV1 [m/s],e_RV1,rv_b,instrument\n"
        "2000,10,1,3,0.1,,,,\n2001,,,,,500,20,,K\n2002,,,,,600,20,-4,L\n"
    )
    own = pair.observed[pair.observed.is_velocity]
    assert list(own.kind) == [Kind.RV, Kind.RV_PRIMARY, Kind.RV_PRIMARY, Kind.RV_SECONDARY]
    assert [*own.value, *own.sigma] == pytest.approx(
        [3, 0.5, 0.6, -4, 0.1, 0.02, 0.02, np.nan], nan_ok=True
    )
    assert (pair.instruments, list(own.instrument)) == (("L", "K"), [-1, 1, 0, 0])
    assert "one velocity (K)" in pair.notes.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epoch,raoff,decoff\n2000,1,\n", "line 2, column decoff: a blank"),
        ("epoch,raoff\n2000,1\n", "no column decoff"),
        ("epoch,raoff [s],decoff\n2000,1,1\n", "cos δ"),
        ("epoch,raoff,decoff,raoff_err,radec_corr\n2000,1,1,1,1.2\n", "not a correlation"),
        ("epoch,raoff,decoff,radec_corr\n2000,1,1,0.2\n", "no errors"),
        ("epoch,pa,sep,err_maj,err_min,err_pa\n2000,1,1,2,1,30\n", "rename that to major_angle"),
        ("epoch,pa,sep,err_maj,err_min,major_angle\n2000,1,1,1,2,30\n", "exceeds the major"),
        ("epoch,pa,sep,err_maj,err_min,major_angle\n2000,1,1,2,,30\n", "fill it in"),
        ("epoch,pa,sep,rv1,rv1_err\n2000,1,1,2,-1\n", "not a possible error"),
        (f"{ONE}#REF!,20,1\n", "line 3, column epoch"),
        (f"{ORVARA}2000 1 .01 9 1 0 0\n2001 1 .01 9 1 0 0.5\n", "line 3, column PlanetID"),
        ("2000 1 .01 9 1\n2001 1 .01 9 1\n2002 l .01 9 1\n", "line 3, column Sep"),
        ("2000 1 .01 9 1\n2001 1 .01 9 1\n2002 1 9 1\n", "line 3: 4 values"),
        ("epoch,rv1\n2000,1\n", "file of positions"),
        ("epoch,object,quant1,quant_type\n50000,1,1,flux\n", "radec, seppa or rv"),
        (f"{ORBITIZE}50000,0,1,1,1,1,,\n", "no row has both"),
        ("2000.0 327.9 2.479 0.39 0.016\n2001.0 327.4 2.483 0.19 0.008\n", "no column names"),
    ],
)
def test_what_is_refused(pairs, text, message):
    with pytest.raises(InputError, match=message):
        pairs(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epoch,raoff,decoff\n2000,300,400\n", "'raoff [mas]'"),
        ("epoch,raoff,decoff,sigma\n2000,3,4,1\n", "errors of the offsets"),
        ("epoch,raoff,decoff,raoff_err,cov\n2000,3,4,1,0.1\n", "'cov' is not used"),
        ("epoch,raoff,decoff,Va\n2000,3,4,1\n", "rename it to rv1"),
        ("epoch,pa,sep,pa_err,radec_corr\n2000,3,4,1,0.5\n", "radec_corr is ignored"),
        (f"{ORBITIZE}50000,1,9,1,1,1,,\n50000,0,1,1,1,1,,\n", "primary itself"),
    ],
)
def test_what_is_not_read_is_named(pairs, text, message):
    (warning,) = pairs(text)[0].notes.warnings
    assert message in warning


def test_orbitize_rows_of_every_kind_in_both_layouts(pairs):
    wide = (
        "# a comment\nepoch,object,raoff,raoff_err,decoff,decoff_err,radec_corr,sep,sep_err,pa,"
        "pa_err,seppa_corr,rv,rv_err,instrument\n51544.5,1,300,3,400,4,0.5,,,,,,,,GRAVITY\n"
        "# 51600,1,1,1,1,1\n2451910.25,1,,,,,,500,5,90,1,-0.5,,,\n-10,0,,,,,,,,,,,7,0.1,HIRES\n"
        "51544.5,1,,,,,,,,,,,-2,0.2,HIRES\n"
    )
    packed = (
        "epoch object quant1 quant1_err quant2 quant2_err quant12_corr quant_type instrument\n"
        "51544.5 1 300 3 400 4 0.5 radec defrd\n51909.75 1 500 5 90 1 -0.5 seppa defsp\n"
        "-10 0 7 0.1 nan nan nan rv HIRES\n51544.5 1 -2 0.2 nan nan nan rv HIRES\n"
    )
    for text in (wide, packed):
        (pair,) = pairs(text)
        seen, across = pair.observed, 0.5 * np.radians(1)
        assert list(seen.kind) == [0, 1, Kind.NORTH, Kind.EAST, Kind.RV_PRIMARY, Kind.RV_SECONDARY]
        assert seen.value == pytest.approx([0.5, np.pi / 2, 0.4, 0.3, 7, -2])
        assert seen.sigma == pytest.approx([0.005, across, 0.004, 0.003, 0.1, 0.2])
        assert seen.covariance[1:4:2] == pytest.approx([-0.5 * 0.005 * across, 6e-6])
        assert seen.year == pytest.approx([2001, 2001, 2000, 2000, 1858.8515, 2000], abs=1e-4)
        assert (pair.name, pair.instruments, pair.notes.warnings) == ("1", ("HIRES",), [])
        assert any("its own velocity, rv2" in remark for remark in pair.notes.remarks)


def test_an_orbitize_companions_velocity_is_relative_without_the_primarys(pairs):
    (pair,) = pairs(f"{ORBITIZE}50000,1,500,1,9,1,,\n50000,1,,,,,3,0.1\n")
    assert values(pair, Kind.RV) == [3] and not pair.observed.is_star_velocity.any()


def test_orbitize_headings_with_names_years_or_declared_units(pairs):
    text = "epoch,object,sep [arcsec],sep_err,pa,pa_err\n2011.5,GJ 1,2,0.1,10,1\n"
    (pair,) = pairs(text)
    seen = pair.observed
    assert (pair.name, seen.year[0], seen.value[0], seen.sigma[0]) == ("GJ 1", 2011.5, 2, 0.1)


def test_orbitize_headings_as_a_spreadsheet_has_them(pairs):
    (pair,) = pairs("Epoch;Object;Sep;Sep Err;PA;PA Err\n55000,5;1,0;500;2;10;1\n")
    assert (pair.name, values(pair, Kind.RHO)) == ("1", [0.5])


def test_several_companions_do_not_get_the_primarys_velocities(pairs):
    text = f"{ORBITIZE}50000,1,500,1,9,1,,\n50000,0,,,,,7,0.1\n50000,2,900,1,9,1,3,0.1\n"
    first, second = pairs(text)
    assert (values(first, Kind.RHO), values(second, Kind.RV)) == ([0.5], [3])
    for pair in (first, second, *pairs(text, name="2")):
        assert not pair.observed.is_star_velocity.any()
        assert "2 orbits at once" in pair.notes.warnings[-1]


@pytest.mark.parametrize(
    "names",
    ["", "# Keck data, with the date in years\n", ORVARA.replace("Sep_PA_corr", "Corr_Sep_PA")],
)
def test_orvara_astrometry_with_and_without_names(pairs, names):
    first, second = pairs(
        f"{names}2451545.0 1.5 0.01 90 0.5 0.3 0\n2451545.0 2.5 0.01 80 0.5 0 1\n"
    )
    seen, across = first.observed, 1.5 * np.radians(0.5)
    assert (first.name, second.name, values(second, Kind.RHO)) == ("0", "1", [2.5])
    assert [*seen.year, *seen.sigma] == pytest.approx([2000, 2000, 0.01, across])
    assert seen.covariance[1] == pytest.approx(0.3 * 0.01 * across)
    assert len(first.notes.warnings) == ("PlanetID" not in names)


@pytest.mark.parametrize("names", ["#\n", "# Epoch[JD] RV[m/s] RV_err[m/s] InstrumentID\n"])
def test_orvara_velocities_in_further_files(pairs, names):
    own = names + "".join(f"245154{k} {k}00 2 {k // 2}\n" for k in range(4))
    relative = "# Epoch[JD] RV[m/s] RV_err[m/s] PlanetID\n2451545 -900 5 0\n"
    (pair,) = pairs(own, f"{ORVARA}2000 1.5 0.01 90 0.5 0 0\n", relative)
    assert values(pair, Kind.RV_PRIMARY) == pytest.approx([0, 0.1, 0.2, 0.3])
    assert (pair.name, values(pair, Kind.RV)) == ("b", [-0.9])
    assert pair.instruments == ("a.txt 0", "a.txt 1") and len(pair.tables) == 3
    assert len(set(pair.observed.row)) == 6


def test_a_fourth_column_of_fractions_names_no_instruments(pairs):
    (pair,) = pairs(ONE, "2451545 10 2 0.166\n2451546 10 2 0.171\n")
    assert len(pair.instruments) == 1 and any("fractions" in r for r in pair.notes.remarks)


def test_merged_files_keep_their_own_equinox_and_share_their_headers(pairs):
    old = "epoch,theta,rho\n1900,10,1\n"
    (pair,) = pairs(
        f"# parallax: 40\n# equinox: 2000\n{old}", f"# position: 90 +60\n# parallax: 50\n{old}"
    )
    assert np.degrees(values(pair, Kind.THETA)) == pytest.approx([10, 11.11], abs=0.01)
    assert pair.parallax_arcsec == 0.04 and "its parallax is ignored" in pair.notes.warnings[0]


def test_files_are_merged_by_name(pairs):
    named = "name,epoch,theta,rho\nX,2000,10,1\nY,2000,10,2\n"
    x, y, z = pairs(named, f"# object: Y\n# parallax: 40\n{ONE}", f"# object: Z\n{ONE}")
    assert [values(pair, Kind.RHO) for pair in (x, y, z)] == [[1], [2, 1], [1]]
    assert [pair.parallax_arcsec for pair in (x, y, z)] == [None, 0.04, None]
    with pytest.raises(InputError, match="does not say which"):
        pairs(named, "epoch,rv1\n2000,5\n")
    assert values(pairs(named, "epoch,rv1\n2000,5\n", name="Y")[0], Kind.RV_PRIMARY) == [5]


def test_doubtful_further_files(pairs):
    assert "rv1" in pairs(ONE, "epoch,rv,rv_err\n2000,5,1\n")[0].notes.warnings[0]
    with pytest.raises(InputError, match="each file once"):
        pairs(ONE, ONE)
    with pytest.raises(InputError, match="different ways"):
        pairs(f"{ORBITIZE}50000,1,5,1,9,1,,\n50000,2,9,1,9,1,,\n", f"{ORVARA}2000 1 .1 9 1 0 1\n")


def test_a_fault_in_one_pairs_rows_spares_the_others(tmp_path):
    (path := tmp_path / "m.csv").write_text("name,epoch,theta,rho\nX,2000,10,-1\nY,2000,10,2\n")
    readers = pair_readers([path], Request())
    assert values(readers["Y"](), Kind.RHO) == [2]
    with pytest.raises(InputError, match="line 2"):
        readers["X"]()


def test_inspect_shows_the_forms_and_a_file_of_velocities(cli, tmp_path):
    def facts(text):
        (tmp_path / "m.txt").write_text(text)
        return {r["item"]: (r["value"], r["unit"]) for r in cli("inspect", tmp_path / "m.txt").rows}

    shown = facts("epoch,object,raoff,raoff_err,decoff,decoff_err\n50000,1,300,3,400,4\n")
    assert shown["format"][0] == "orbitize! (CSV)" and shown["offsets"][0] == "1"
    assert shown["raoff_error"] == ("3", "mas (assumed)")
    shown = facts("# Epoch[JD] RV[m/s] RV_err[m/s] InstrumentID\n2451545 10 2 0\n")
    assert (shown["rv1"], shown["primary's velocities"][0]) == (("10", "m/s"), "1")
    assert facts("epoch,ra,dec,rv\n2016,10,20,5\n")["read as"][0] == "catalog"
