"""How a stored variable is declared. `cohort.py` and `fit.py` hold the declarations."""

from dataclasses import dataclass, replace
from typing import Literal

FORMAT_VERSION = 2

# Holds the lock, the record of finished tasks and the checkpoints. It is no Zarr group, so
# xarray and ArviZ do not see it.
WORK = "_work"
# Where a store's replacement is written.
STAGING = f"{WORK}/new"

ALL = slice(None)


@dataclass(frozen=True)
class Variable:
    """One array: its path in the store, its dimensions, its type and what it means."""

    path: str
    dims: tuple[str, ...]
    dtype: str
    meaning: str
    # "bits" suits genotype calls, and "quick" dosages. Draws are noise to a compressor, and take "none".
    compression: Literal["zstd", "bits", "quick", "none"] = "zstd"
    # True for a label that xarray should carry along with its dimension.
    coordinate: bool = False
    # True for a matrix whose chunks hold each column together. It is read in Fortran's order.
    by_column: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def within(self, group: str) -> "Variable":
        """The same variable in another group; the empty one is the root."""
        return replace(self, path=f"{group}/{self.name}" if group else self.name)


def spans(length: int, step: int) -> list[slice]:
    """Consecutive slices of `step` that cover `length`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def joined(parts: list[slice]) -> slice:
    """Consecutive slices as one."""
    return slice(parts[0].start, parts[-1].stop)


def batches(parts: list[slice], most: int) -> list[list[slice]]:
    """Consecutive parts in at most `most` batches, one for each task. Their sums then add in a fixed order."""
    return [parts[span] for span in spans(len(parts), -(-len(parts) // most))]
