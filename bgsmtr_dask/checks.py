"""Checks of single arguments, whose messages name the flag."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

from bgsmtr_dask.errors import BgsmtrError


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in list(choices):
        raise BgsmtrError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}.")


def check_count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise BgsmtrError(f"{flag(name)} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise BgsmtrError(f"{flag(name)} must be at most {most:,}, not {value:,}. Check it for a digit too many.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float = math.inf, words: Sequence[str] = ()) -> Any:
    """A number strictly between `low` and `high`, from a number or its text; or one of `words`."""
    if isinstance(value, str) and value in words:
        return value
    if not low < as_number(value) < high:
        limits = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        raise BgsmtrError(f"{flag(name)} must be {' or '.join([f'a number {limits}', *words])}, not {value}.")
    return float(value)


def check_rho(value: Any, words: Sequence[str] = ()) -> Any:
    if isinstance(value, str) and value in words:
        return value
    if not 0 <= as_number(value) < 1:
        raise BgsmtrError(
            f"--rho must be {' or '.join(['at least 0 and below 1', *words])}, not {value}. At 1 the noise has no "
            "proper distribution; for very strong spatial dependence give 0.99."
        )
    return float(value)


def as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
