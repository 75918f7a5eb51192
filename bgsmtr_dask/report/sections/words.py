"""Names, numbers and lists as the report writes them."""

import math
from collections.abc import Sequence

from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record


def store_name(store: Store) -> str:
    """Without its folders, which are no business of the reader's."""
    return store.url.replace("\\", "/").rpartition("/")[2]


def sizes(record: Record) -> str:
    return f"{record['subjects']:,} subjects, {record['variants']:,} variants and {record['phenotypes']:,} measures"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def digits(value: float | None, form: str = ".3g") -> str:
    """A dash where there is no number."""
    return "–" if value is None or math.isnan(value) else format(value, form).replace("-", "−")


def with_interval(mean: float, lower: float, upper: float) -> str:
    """To one number of decimals, which shows two digits of the interval's width, and at least three."""
    width = abs(mean) if math.isnan(lower) else upper - lower
    form = f".{max(3, 1 - math.floor(math.log10(width))) if width > 0 else 3}f"
    bounds = "" if math.isnan(lower) else f" ({digits(lower, form)} to {digits(upper, form)})"
    return digits(mean, form) + bounds
