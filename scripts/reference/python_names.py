"""The generated part of docs/python.md: every public name, from its signature and docstring."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import astroplate
from scripts.reference.markdown import code, paragraphs


def blocks() -> Iterator[str]:
    """Yield the public functions, classes, exceptions and constants, in that order."""
    public = {name: getattr(astroplate, name) for name in astroplate.__all__}
    for heading in ("Functions", "Classes", "Exceptions", "Constants"):
        if chosen := {name: value for name, value in public.items() if _kind(value) == heading}:
            yield f"## {heading}"
        for name, value in chosen.items():
            yield f"### `{name}`"
            yield from _description(name, value)


def _kind(value: object) -> str:
    if inspect.isclass(value):
        return "Exceptions" if issubclass(value, Exception) else "Classes"
    return "Functions" if callable(value) else "Constants"


def _description(name: str, value: Any) -> Iterator[str]:
    if not callable(value):
        yield f"The value is `{value!r}`."
        return
    if not inspect.isclass(value):
        yield _signature(f"astroplate.{name}", value)
    yield from paragraphs(value.__doc__)
    if _kind(value) == "Exceptions":
        yield f"It is a subclass of {code(base.__name__ for base in value.__bases__)}."
    elif inspect.isclass(value):
        yield from _members(value)


def _members(cls: type) -> Iterator[str]:
    """Yield the public properties and methods of a class, in the order of the source."""
    for name, member in vars(cls).items():
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            yield f"#### `{cls.__name__}.{name}`"
        elif inspect.isroutine(member):
            yield f"#### `{cls.__name__}.{name}`"
            owner = cls.__name__.lower() if inspect.isfunction(member) else cls.__name__
            yield _signature(f"{owner}.{name}", getattr(cls, name))
        else:
            continue
        yield from paragraphs(member.__doc__ or "")


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Return a call with its defaults and its result's type.

    The parameters' types are left out. They are long unions, which the page explains in words.
    """
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = f"`{name}{inspect.Signature(bare)}`"
    # The type is read from the source, because its printed form changes with numpy's version.
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(definition, ast.FunctionDef) and definition.returns
    result = ast.unparse(definition.returns).replace("Floats", "ndarray")
    return call if result == "None" else f"{call} → `{result.replace('Self', name.split('.')[0])}`"
