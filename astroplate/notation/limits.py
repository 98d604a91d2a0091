"""How large an input may be. Each limit is far above real use."""

from astroplate.errors import InputError

MB = 2**20
FILE_BYTES = 2048 * MB
YAML_BYTES = 4 * MB
YAML_DEPTH = 8
YAML_VALUES = 100_000
LINE_CHARACTERS = 1_000_000
COLUMNS = 5000

_FREELY_UNPACKED_BYTES = 64 * MB
_MOST_COMPRESSION = 200  # Tables shrink about tenfold.


def check_columns(n_columns: int, source: str) -> None:
    if n_columns > COLUMNS:
        raise InputError(f"{source} has over the limit of {COLUMNS} columns. Keep fewer.")


def most_unpacked_bytes(packed_bytes: int) -> int:
    return min(max(_FREELY_UNPACKED_BYTES, _MOST_COMPRESSION * packed_bytes), FILE_BYTES)
