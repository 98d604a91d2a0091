"""Dates that one cell cannot settle: the order of day and month, and a clock in its own column."""

import re
from dataclasses import replace

import numpy as np

from astroplate.notation.dates import SLASHED, in_order, orders_of
from astroplate.tables.names import is_known_name, split_unit
from astroplate.tables.table import Table, is_text, text_array

_CLOCK = re.compile(r"\d\d?:\d\d.*")
_SNIFFED = 50


def with_plain_dates(table: Table, order: str | None) -> Table:
    """With no order given, one date such as 18/01/1975 settles its whole column."""
    order = order or str(table.keywords.get("DATE_ORDER") or "").lower()
    order = order if order in ("dmy", "mdy") else None
    columns = dict(table.columns)
    texts = {split_unit(k)[0]: k for k, v in columns.items() if is_text(v) and is_known_name(k)}
    for heading in (heading for name, heading in texts.items() if name != "id"):
        if any(SLASHED.match(cell.strip()) for cell in columns[heading][:_SNIFFED].tolist()):
            cells = table.text(heading).tolist()
            orders = {order} if order else set.intersection(*map(orders_of, cells))
            if len(orders) == 1:
                columns[heading] = text_array(in_order(cell, *orders) for cell in cells)
    header = tuple(
        replace(e, value=in_order(e.value, order)) if order and isinstance(e.value, str) else e
        for e in table.header
    )
    table = replace(table, columns=columns, header=header)
    clock = texts.get("time") or texts.get("ut") or texts.get("utc")
    if clock and "date" in texts:
        dates, clocks = table.text(texts["date"]), table.text(clock)
        is_clock = np.array([bool(_CLOCK.fullmatch(cell)) for cell in clocks.tolist()], dtype=bool)
        columns[clock] = np.where(is_clock & (dates != ""), dates + " " + clocks, clocks)
    return table
