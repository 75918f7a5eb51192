"""Names, numbers and lists as the report writes them."""

import math

from bgsmtr_dask.fitting.records import Sizes
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.words import counted, listed

_SIZES = {"subjects": "subject", "variants": "variant", "phenotypes": "measure"}


def store_name(store: Location) -> str:
    """Without its folders, which are no business of the reader's."""
    return store.url.replace("\\", "/").rpartition("/")[2]


def sizes(record: Sizes) -> str:
    return listed([counted(getattr(record, key), noun) for key, noun in _SIZES.items()])


def digits(value: float | None, form: str = ".3g") -> str:
    """A dash where there is no number."""
    return "–" if value is None or math.isnan(value) else format(value, form).replace("-", "−")


def _showing(width: float, decimals: int = 3) -> str:
    """The format that shows two digits of `width`, with at least so many decimals."""
    return f"z.{max(decimals, 1 - math.floor(math.log10(width))) if width > 0 else decimals}f"


def with_interval(mean: float, lower: float, upper: float, decimals: int = 3) -> str:
    if math.isnan(lower):
        return digits(mean, _showing(abs(mean), decimals))
    form = _showing(upper - lower, decimals)
    return f"{digits(mean, form)} ({digits(lower, form)} to {digits(upper, form)})"


def with_error(mean: float, error: float) -> str:
    """An error that is only rounding counts as none."""
    form = _showing(round(error, 12))
    return digits(None) if math.isnan(mean) else f"{digits(mean, form)} ±{digits(error, form)}"
