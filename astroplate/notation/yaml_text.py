"""Read YAML with every value left as text.

YAML's own typing turns `12:30:45` into 45045, `0123` into 83 and `NO` into False. Here the setting
that receives a value decides what the value means.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astroplate.errors import InputError
from astroplate.notation import limits
from astroplate.notation.text import read_text

_NULLS = ("", "~", "null", "Null", "NULL")

# A header's entry whose key has this prefix applies only if nothing else gives the setting.
FALLBACK = "fallback."

Value = str | list[str] | None


@dataclass(frozen=True)
class Entry:
    """A key and its value as text, with a note of where the user wrote them."""

    key: str  # with dots between the levels, as in plate.time
    value: Value
    origin: str
    folder: Path | None = None  # A relative path in the value starts from this folder.
    comment: str | None = None  # of a header line in the form of a FITS card; otherwise None
    warnings: tuple[str, ...] = ()  # about a header's value; shown unless the value is overridden


class FileInMemory(str):
    """The name of a YAML file that exists only as a mapping, with its entries and its checksum."""

    entries: list[Entry]
    sha256: str


def read_entries(path: Path, skip: tuple[str, ...] = ()) -> list[Entry]:
    """Read a YAML mapping, and return an entry for each value under a dotted, lower-case key.

    Top-level keys that are in `skip` are ignored.
    """
    import yaml

    # Text pasted from a web page is indented with no-break spaces.
    text = read_text(path, limits.YAML_BYTES).replace("\xa0", " ")
    if len(text) > limits.YAML_VALUES and _has_too_many_values(text, skip):
        raise InputError(
            f"{path} has more than {limits.YAML_VALUES} values. Check that it is the right file."
        )
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise InputError(
            f"{where}: this is not valid YAML ({problem}). Check the brackets and quotes, "
            "and indent with spaces."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: the YAML is nested too deeply. Flatten it.") from None
    if root is None:
        return []
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} is not a YAML mapping. Write lines of the form 'key: value'.")

    root.value = [pair for pair in root.value if pair[0].value not in skip]
    entries: dict[str, Entry] = {}
    n_values = 0
    for entry in _leaves(root, (), path):
        if entry.key in entries:
            raise InputError(f"{entry.origin}: '{entry.key}' is set twice. Keep one.")
        n_values += len(entry.value) if isinstance(entry.value, list) else 1
        if n_values > limits.YAML_VALUES:
            raise InputError(
                f"{path} has more than {limits.YAML_VALUES} values when its aliases are expanded. "
                "Check that it is the right file."
            )
        entries[entry.key] = entry
    return list(entries.values())


def _has_too_many_values(text: str, skip: tuple[str, ...]) -> bool:
    """Return whether the text has too many values outside the top-level keys in `skip`.

    Building the nodes of a long list takes a minute. This count builds none, stops at the limit,
    and uses PyYAML's compiled parser if there is one. Other faults are left for the full reading.
    """
    import yaml

    parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    is_mapping: list[bool] = []  # for each collection that is open
    n_children: list[int] = []
    n_values, is_skipped = 0, False
    with suppress(yaml.YAMLError):
        for event in yaml.parse(text, parser):
            is_value = False
            if isinstance(event, yaml.CollectionEndEvent):
                is_mapping.pop()
                is_value = n_children.pop() == 0
            elif isinstance(event, yaml.NodeEvent) and is_mapping:
                is_key = is_mapping[-1] and n_children[-1] % 2 == 0
                n_children[-1] += 1
                if is_key and len(is_mapping) == 1:
                    is_skipped = getattr(event, "value", None) in skip
                is_value = not is_key
            if isinstance(event, yaml.CollectionStartEvent):
                is_mapping.append(isinstance(event, yaml.MappingStartEvent))
                n_children.append(0)
            elif is_value and not is_skipped:
                n_values += 1
            if n_values > limits.YAML_VALUES or len(is_mapping) > sys.getrecursionlimit():
                break
    return n_values > limits.YAML_VALUES


def _leaves(mapping: Any, parents: tuple[str, ...], path: Path) -> Iterator[Entry]:
    """Yield an entry for each scalar or list in a mapping node and in the mappings inside it."""
    for name, node in mapping.value:
        origin = f"{path}, line {name.start_mark.line + 1}"
        nested_list = node.id == "sequence" and any(item.id != "scalar" for item in node.value)
        if name.id != "scalar" or nested_list or len(parents) > limits.YAML_DEPTH:
            raise InputError(f"{origin}: this is nested too deeply. Write 'key: value'.")
        keys = (*parents, name.value.strip().lower())
        value: Value
        if node.id == "mapping" and node.value:
            yield from _leaves(node, keys, path)
            continue
        if node.id == "sequence":
            value = [item.value for item in node.value]
        else:
            value = (
                None if not node.value or (not node.style and node.value in _NULLS) else node.value
            )
        yield Entry(".".join(keys), value, origin, path.parent)
