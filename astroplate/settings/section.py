"""The base class of the sections of the settings.

`dataclass` compiles six methods for each frozen class. For all the sections, that would add 7% to
the benchmark of one plate with 100 stars. So the sections share these methods instead.
"""

from dataclasses import FrozenInstanceError, dataclass, fields
from typing import Any, ClassVar, NoReturn, dataclass_transform


@dataclass_transform(frozen_default=True)
class Section:
    """A group of settings. A subclass is a frozen dataclass whose fields all have defaults."""

    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        declared: Any = dataclass(cls, init=False, repr=False, eq=False)
        cls._defaults = {field.name: field.default for field in fields(declared)}

    def __init__(self, *in_order: Any, **named: Any) -> None:
        if unknown := named.keys() - self._defaults:
            raise TypeError(f"{type(self).__name__} has no setting {min(unknown)}")
        names = list(self._defaults)[: len(in_order)]
        vars(self).update(self._defaults, **dict(zip(names, in_order, strict=True)), **named)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({values})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to the setting {name}")
