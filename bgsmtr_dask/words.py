"""Counts, lists and numbers as messages and the report write them."""

from collections.abc import Sequence
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[Any] | Any, most: int = 5) -> str:
    """The first few of `names`."""
    shown = ", ".join(str(name)[:80] for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def number(value: float) -> str:
    """Three digits, written out up to a million."""
    rounded = float(f"{value:.3g}")
    text = f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e6 else f"{rounded:g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-").replace("-", "−")
