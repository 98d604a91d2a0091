"""The output of `doubles measure` is read without remarks on what is harmless in it."""

from astropy.table import Table

from astroplate.doubles.input.pairs import read_pairs
from astroplate.settings import Request
from tests.support.paths import SAMPLES


def remarks(table):
    (pair,) = read_pairs(table, Request())
    return " ".join(pair.notes.remarks)


def test_only_what_doubles_measure_wrote_is_read_in_silence(cli):
    folder = SAMPLES / "doubles"
    options = ("-c", folder / "refractor.yaml", "--by", "year", "-o", "measures.csv")
    assert cli("doubles", "measure", *sorted(folder.glob("simulated_19*.csv")), *options).code == 0
    assert "used" not in remarks("measures.csv")

    edited = Table.read("measures.csv")
    edited["east"][0] += 0.001
    edited["seeing"] = 2.0
    assert "are not used: seeing." in remarks(edited)
    assert "in 1 row with both forms" in remarks(edited)

    del edited["n_rejected"]  # This could be any program's table.
    assert "are not used: n, time, plate, seeing." in remarks(edited)
    assert "in 3 rows with both forms" in remarks(edited)
