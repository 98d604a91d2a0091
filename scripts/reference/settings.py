"""The generated part of docs/settings.md: a table for each section of the settings."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

from astroplate.cli.shortcuts import SHORTCUTS, flag_of
from astroplate.settings.fields import DEFAULTS, FIELDS, SECTIONS
from scripts.reference.markdown import code, paragraphs, prose, table

_DEFAULT = "Default: "


def blocks() -> Iterator[str]:
    """Yield the table of the settings that have no section, and then each section."""
    yield "## General settings"
    yield _table("", type(DEFAULTS))
    for name in SECTIONS:
        section = type(getattr(DEFAULTS, name))
        yield f"## `{name}`"
        yield from paragraphs(section.__doc__ or "")
        yield _table(name, section)


def _table(name: str, section: type) -> str:
    texts = field_texts(section)
    keys = [key for key in FIELDS if key.rpartition(".")[0] == name]
    rows = [row(key, texts.get(key.rpartition(".")[2], "")) for key in keys]
    columns = zip(("Setting", "Default", "Option", "Meaning"), *rows, strict=True)
    headings, *filled = zip(*(column for column in columns if any(column[1:])), strict=True)
    return table(headings, filled)


def field_texts(section: type) -> dict[str, str]:
    """Return the string under each field of a class. Python keeps these only in the source."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): ast.literal_eval(after.value)
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def row(key: str, text: str) -> tuple[str, str, str, str]:
    """Return a setting's key, default, option and meaning. `text` is the string under its field."""
    options = [name for name, shortcut in SHORTCUTS.items() if shortcut.setting == key]
    words = _words(FIELDS[key].metadata["parse"])
    default = _default(FIELDS[key].default, words)
    if text:
        parts = paragraphs(text)
        if parts[-1].startswith(_DEFAULT):
            default = parts.pop().removeprefix(_DEFAULT)
        meaning = " ".join(parts)
    elif options:
        meaning = prose(SHORTCUTS[options[0]].help)
        if default:
            meaning = re.sub(r" The default is \S+\.$", "", meaning)
    else:
        raise ValueError(f"the setting {key} has no description. Write a string under its field.")
    if len(words) > 1 and not all(re.search(rf"\b{re.escape(w)}\b", meaning) for w in words):
        meaning += f" Choices: {code(words)}."
    return f"`{key}`", default, code(dict.fromkeys(map(flag_of, options))), meaning


def _words(parse: Callable[[str], Any]) -> dict[str, Any]:
    """Return the words that a parser accepts, with their values. Synonyms are left out."""
    listed, words = getattr(parse, "words", ()), dict[str, Any]()
    # `unless_auto` and `unless_off` list no words, so the usual ones are tried.
    for word in listed or ("auto", "on", "off"):
        with suppress(ValueError):
            value = parse(word)
            if (listed or value in (None, True, False)) and value not in words.values():
                words[word] = value
    return words


def _default(value: object, words: dict[str, Any]) -> str:
    """Return a default as a user would write it."""
    if spellings := [word for word, meant in words.items() if meant == value]:
        return f"`{spellings[0]}`"
    if isinstance(value, int | float):
        return f"{value:.10g}"
    return "" if value is None else f"`{value}`"
