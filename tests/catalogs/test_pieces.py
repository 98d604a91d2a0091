"""A catalogue read in tiny pieces is the one that is read whole. The stars are simulated."""

import dataclasses
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from astroplate.catalogs.catalogue import read_undated
from astroplate.catalogs.indexing.gathering import read_folder
from astroplate.errors import InputError
from astroplate.notation import limits
from astroplate.settings.schema import CatalogSettings
from astroplate.tables import passport_for
from astroplate.tables.pieces import reading
from tests.support.saved_forms import BYTE_FORMS, TABLE_FORMS

N = 1000
ROW = np.arange(N)
RNG = np.random.default_rng(22)
PLAIN = {
    "id": [f"S{k}" for k in ROW],
    "ra": RNG.uniform(10, 20, N).round(6),
    "dec": RNG.uniform(-5, 5, N).round(6),
}
MOTIONS = {"pmra": RNG.normal(0, 9, N).round(2), "pmdec": RNG.normal(0, 9, N).round(2)}
MAG = {"mag": RNG.uniform(8, 18, N).round(2)}
USUAL = PLAIN | MOTIONS | {"ref_epoch": [2016.5] * N} | MAG


def only(rows, columns, otherwise=""):
    return {name: np.where(rows, np.array(v, str), otherwise) for name, v in columns.items()}


def as_text(columns):
    rows = zip(*columns.values(), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


GAPS = USUAL | only(ROW % 97 != 96, {name: PLAIN[name] for name in ("ra", "dec")})


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "PIECE_BYTES", 4000)
    monkeypatch.chdir(tmp_path)
    return Path("stars.dat")


def read_both_ways(path, data, *, is_cut=True, **given):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    settings = CatalogSettings(**given)
    whole, pieced = read_undated(path, settings), read_folder(path, settings)
    if is_cut:
        assert len(list(reading.read_pieces(path, passport_for(settings), 4000))) > 2
    for field in dataclasses.fields(whole.stars):
        ours, theirs = (getattr(c.stars, field.name).tolist() for c in (pieced, whole))
        np.testing.assert_array_equal(ours, theirs, field.name)
    for name in ("frame", "has_ids", "survey", "band", "looks_published"):
        assert getattr(pieced, name) == getattr(whole, name)
    assert (pieced.remarks, pieced.warnings) == (whole.remarks, whole.warnings)
    assert pieced.table.sha256 == whole.table.sha256
    assert pieced.undated_fk4.tolist() == whole.undated_fk4.tolist()
    assert list(map(pieced.table.where, pieced.rows)) == list(map(whole.table.where, whole.rows))
    return pieced


@pytest.mark.long
@pytest.mark.parametrize("form", [*BYTE_FORMS, *TABLE_FORMS])
def test_saved_forms(path, form):
    data = (BYTE_FORMS | TABLE_FORMS)[form](as_text(GAPS))
    assert len(read_both_ways(path, data, is_cut=form != "xlsx").stars) == 990


LATE = ROW >= 900
J2000 = {"id": PLAIN["id"], "RAJ2000": PLAIN["ra"], "DEJ2000": PLAIN["dec"]}
GAIA = USUAL | {"phot_g_mean_mag": MAG["mag"]}
DECISIONS = {
    "row numbers": {name: GAPS[name] for name in ("ra", "dec")},
    "late motions": J2000 | only(LATE, MOTIONS) | {"Epoch": [1980] * N},
    "late doubt": J2000 | MOTIONS | {"Epoch": np.where(LATE, 1980, 2000)},
    "assumed 2000": J2000 | only(LATE, MOTIONS),
    "slow at first": USUAL | only(ROW > 400, MOTIONS, "0.01"),
    "slow later": USUAL | only(ROW < 400, MOTIONS, "0.01"),
    "commonest band": USUAL | {"band": np.where(ROW < 400, "V", "R")},
    "words for a colour": USUAL | {"bp_rp": np.where(ROW == 800, "red", "0.7")},
    "one late frame": PLAIN | only(LATE, MOTIONS) | {"radesys": np.where(ROW == 999, "fk5", "fk4")}
    | {"ref_epoch": [1960] * N},
    "fk4": PLAIN | {"equinox": [1950] * N},
    "two releases": GAIA | {"ref_epoch": np.where(LATE, 2015.5, 2016.0)},
    "one release": GAIA | {"ref_epoch": [2016.0] * N},
    "date order": USUAL | {"ref_epoch": np.where(ROW == 700, "18/01/1975", "03/04/1975")},
    "survey dates": J2000 | {"2MASS": PLAIN["id"], "Jmag": MAG["mag"]}
    | only(ROW % 3 > 0, {"JD": [2451000.5] * N}),
    "a count that repeats later": {"No": np.where(ROW < 250, ROW, 1)}
    | {name: USUAL[name] for name in ("ra", "dec")},
    "ids like totals": USUAL | {"id": np.where((ROW > 250) & (ROW < 990), "Mean", PLAIN["id"])},
    "ids that grow": USUAL | {"id": ["é" * (k // 50) + str(k) for k in ROW]},
    "notes on two lines": USUAL | {"note": ['"seen\ntwice"'] * N},
}  # fmt: skip


@pytest.mark.parametrize("name", DECISIONS)
def test_what_depends_on_all_the_rows(path, name):
    read_both_ways(path, as_text(DECISIONS[name]))


@pytest.mark.parametrize(
    "text",
    [
        as_text(USUAL | {"dec": np.where(ROW == 600, 95, PLAIN["dec"])}),
        as_text(USUAL | {"mag": np.where(ROW == 600, "1,2,3", "9")}),
        as_text(USUAL | {"mag": ["12.25"] * N})[:-2],
        as_text(PLAIN | only(LATE, MOTIONS)),
    ],
    ids=["bad value", "extra cells", "cut short", "no epoch"],
)
def test_a_refusal_is_the_same(path, text):
    path.write_text(text)
    with pytest.raises(InputError) as whole:
        read_undated(path, CatalogSettings())
    with pytest.raises(InputError) as pieced:
        read_folder(path, CatalogSettings())
    assert str(pieced.value) == str(whole.value)


def saved(**how):
    table = Table(USUAL | {"name": ["x" * (k % 7) + "y" for k in ROW]})
    table["id"] = MaskedColumn(ROW + 2**60, mask=(ROW == 800) & ("binary" not in how.values()))
    table["mag"] = MaskedColumn(table["mag"], dtype="f4", mask=ROW % 50 == 0)
    table["pmra"].unit = table["pmdec"].unit = "arcsec/yr"
    if "tabledata_format" in how:
        table["name"] = table["name"].astype(object)
    table.write("saved", **how)
    return Path("saved").read_bytes()


@pytest.mark.long
@pytest.mark.parametrize(
    "how",
    [
        {"format": "fits"},
        {"format": "ascii.ecsv"},
        {"format": "ascii.ecsv", "delimiter": ","},
        {"format": "ascii.ipac"},
        *({"format": "votable", "tabledata_format": f} for f in ("tabledata", "binary", "binary2")),
    ],
    ids=str,
)
def test_formats_of_astropy(path, how):
    stars = read_both_ways(path, gzip.compress(data := saved(**how))).stars
    assert stars.id[-1] == str(2**60 + N - 1)
    assert np.degrees(stars.motion[:, 0]) * 3600 == pytest.approx(MOTIONS["pmra"])
    assert stars.magnitude[1:50] == pytest.approx(MAG["mag"][1:50])
    assert np.isnan(stars.magnitude[::50]).all()
    path.write_bytes(gzip.compress(data)[:-200])
    with pytest.raises(InputError, match="again"):
        read_folder(path, CatalogSettings())


def test_a_later_fits_table_with_a_heap(path):
    columns = [fits.Column(name, "D", array=PLAIN[name]) for name in ("ra", "dec")]
    columns.append(fits.Column("curve", "PE()", array=[np.ones(k % 3 + 1) for k in ROW]))
    tables = [fits.BinTableHDU.from_columns(some) for some in (columns[:1], columns)]
    fits.HDUList([fits.PrimaryHDU(np.ones((9, 9))), *tables]).writeto(held := io.BytesIO())
    read_both_ways(path, held.getvalue(), table="2")


@pytest.mark.parametrize("n_rows", [5, N])
def test_gaias_null_in_ecsv(path, n_rows):
    kinds = {name: "string" if name == "id" else "float64" for name in USUAL}
    head = [f"# - {{name: {name}, datatype: {kind}}}" for name, kind in kinds.items()]
    lines = as_text(USUAL | only(ROW % 2 == 0, MOTIONS, "null")).split("\n")[: n_rows + 1]
    text = "\n".join(["# %ECSV 1.0", "# ---", "# delimiter: ','", "# datatype:", *head, *lines, ""])
    motion = read_both_ways(path, text, is_cut=n_rows == N).stars.motion
    assert np.isnan(motion[:, 0]).tolist() == [k % 2 == 1 for k in range(n_rows)]


def test_fixed_columns_count_the_rows_that_they_omit(path):
    Path("p.yaml").write_text("bytes: {ra: 1-10, dec: 11-20}\nomit: 22\nskip: 1\n")
    rows = (f"{PLAIN['ra'][k]:10}{PLAIN['dec'][k]:10} {'*' if k % 10 == 9 else ''}\n" for k in ROW)
    catalogue = read_both_ways(path, "A title\n" + "".join(rows), passport="p.yaml")
    assert "leaves out 100 rows" in catalogue.remarks[0]


def test_only_the_first_table_of_a_vizier_download_is_read(path):
    table = "#Column\tra\t(F9.6)\tRA\n" + as_text(PLAIN).replace(",", "\t")
    text = f"#\n#Table\tI_1:\n{table}\n#Table\tI_2:\n{table}"
    assert len(read_both_ways(path, text).stars) == N


def test_a_large_file_that_cannot_be_cut_is_refused_with_the_remedy(path, monkeypatch):
    monkeypatch.setattr(limits, "UNCUT_BYTES", 10_000)
    path.write_bytes(saved(format="votable"))
    with pytest.raises(InputError, match=r"cannot be read in pieces.*Save the table alone"):
        read_folder(path, CatalogSettings(table="1"))
