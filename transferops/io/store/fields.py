"""How one kind of object is taken apart into named fields, and built again from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Getter = Callable[[Any], object]


@dataclass(frozen=True)
class Field:
    """How a field is taken from an object, and given back to the constructor.

    Attributes
    ----------
    argument : str
        The name of the constructor's argument, and by default of the attribute.
    write : callable, optional
        It returns the field's value for an object, if that is not simply the attribute.
    read : callable, optional
        It turns the field's value into the argument.
    """

    argument: str
    write: Getter | None = None
    read: Getter | None = None


@dataclass(frozen=True)
class Kind:
    """The classes that are saved as one kind, its fields, and the function that builds it.

    If the class is a public front, `inside` returns the object that has the fields.
    """

    types: tuple[type, ...]
    by_name: Mapping[str, Field]
    constructor: Callable[..., object]
    inside: Getter | None = None

    @property
    def fields(self) -> str:
        """The names of the fields, in order."""
        return " ".join(self.by_name)

    def values_of(self, item: object) -> dict[str, object]:
        """Take every field from an object."""
        item = self.inside(item) if self.inside else item
        return {
            name: field.write(item) if field.write else getattr(item, field.argument)
            for name, field in self.by_name.items()
        }

    def build(self, values: Mapping[str, object]) -> object:
        """Make the object from its fields."""
        arguments = {
            field.argument: field.read(values[name]) if field.read else values[name]
            for name, field in self.by_name.items()
        }
        return self.constructor(**arguments)


def kind(
    types: type | tuple[type, ...],
    constructor: Callable[..., object] | None = None,
    /,
    **fields: str | Field,
) -> Kind:
    """Write a row of the table. ``field="attribute"`` is short for ``field=Field("attribute")``."""
    types = types if isinstance(types, tuple) else (types,)
    by_name = {name: Field(f) if isinstance(f, str) else f for name, f in fields.items()}
    return Kind(types, by_name, constructor or types[0])


def record(cls: type, names: str) -> Kind:
    """Write the row of a class whose arguments and attributes have the names of its fields."""
    return kind(cls, **{name: name for name in names.split()})


def front(cls: type, inside: Getter, row: Kind) -> Kind:
    """Write the row of a public class, from that of the one object that it holds."""
    return Kind((cls,), row.by_name, lambda **fields: cls(row.constructor(**fields)), inside)
