import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from astroplate.notation.decimals import comma_rows
from astroplate.tables.writing import Column, ResultTable, as_csv


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.integers(0, 9))
def test_digits_are_those_that_python_prints(ticks, decimals):
    values = (np.array(ticks) + 0.3) / 10**decimals
    expected = [f"{v:z.{decimals}f},{-v:z.{decimals}f}" for v in values]
    assert comma_rows([(values, decimals), (-values, decimals)]) == expected


def test_blank_infinite_and_huge_numbers():
    columns = {"a": [np.nan, -1e-9], "b": [np.inf, 1.0], "c": [1e20, 9.999], "d": [0.5, np.nan]}
    table = ResultTable({k: Column(np.array(v), decimals=2) for k, v in columns.items()}, {})
    assert as_csv(table) == b"a,b,c,d\n,inf,100000000000000000000.00,0.50\n0.00,1.00,10.00,\n"


def test_any_cell_that_needs_quotes_gets_them():
    table = ResultTable({"id": Column(np.array(["a", "#b", " c"]))}, {})
    assert as_csv(table) == b'id\na\n"#b"\n" c"\n'
