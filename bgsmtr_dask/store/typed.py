"""Typed records, and the flat JSON that a store keeps of them.

A record is a dataclass. A field that is itself a dataclass, or None in its place, is a *part*: its fields stand among
the others in the JSON, or are absent.
"""

from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from bgsmtr_dask.store.record import Record

Typed = TypeVar("Typed")


@cache
def _parts(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {name: part for name, hint in hints.items() for part in get_args(hint) or [hint] if is_dataclass(part)}


def flattened(typed: Any) -> Record:
    flat: Record = {}
    for name, value in ((field.name, getattr(typed, field.name)) for field in fields(typed)):
        if name not in _parts(typed.__class__):
            flat[name] = value
        elif value is not None:
            flat |= flattened(value)
    return flat


def typed(kind: type[Typed], flat: Record) -> Typed:
    parts = {name: typed(part, flat) if _is_there(part, flat) else None for name, part in _parts(kind).items()}  # type: ignore[arg-type]
    return kind(**{field.name: flat[field.name] for field in fields(kind) if field.name in flat} | parts)  # type: ignore[arg-type]


def _is_there(part: Any, flat: Record) -> bool:
    needed = (field.name for field in fields(part) if field.default is MISSING and field.default_factory is MISSING)
    return all(name in _parts(part) or flat.get(name) is not None for name in needed)
