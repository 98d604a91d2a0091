"""Files in and out. One reader serves every command."""

from astroplate.tables.passport import Passport, passport_for, read_passport
from astroplate.tables.reading import TableSource, read_table
from astroplate.tables.table import Table

__all__ = ["Passport", "Table", "TableSource", "passport_for", "read_passport", "read_table"]
