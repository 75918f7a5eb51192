"""How a fit will go and what it will take, worked out from the data's shape before anything is written."""

from dataclasses import dataclass
from typing import NamedTuple

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.memory import process_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.room import require_disk


class Need(NamedTuple):
    """Bytes, the work that needs them, and what else the user could do."""

    size: float
    work: str = ""
    way_out: str = ""


@dataclass(frozen=True)
class Plan:
    """`route` names how the data are read; one that `streams` never holds G or X. `tasks` and `client` need memory.
    `seconds` is a rough time on one core. Without `needs_subjects`, G, H, T and ν are all that the fit reads."""

    route: str
    tasks: tuple[Need, ...]
    disk: Need
    seconds: float
    client: Need = Need(0)  # noqa: RUF009
    streams: bool = False
    needs_subjects: bool = True

    def check(self, data: Data, cluster: Cluster, place: Location) -> None:
        for need in self.tasks:
            cluster.require_memory(need.size + data.whitening_bytes * self.needs_subjects, need.work, need.way_out)
        if self.client.size > (present := process_memory()):
            raise BgsmtrError(
                f"{self.client.work} needs about {size_in_words(self.client.size)} of memory where the command runs, "
                f"and there is {size_in_words(present)}. Run it on a larger machine, or {self.client.way_out}."
            )
        require_disk(place, self.disk.size, self.disk.way_out)


def dense_bytes(data: Data) -> float:
    """The memory of a task that holds the statistics and decomposes them."""
    design = data.subjects * data.variants if data.variants > data.subjects else 0
    return 8.0 * (6 * data.rank**2 + 4 * design + 12 * data.variants * data.measures)


def decomposition_seconds(data: Data) -> float:
    return data.rank**2 * (6 * data.rank + 3 * data.variants) / 3e10


def summary_bytes(data: Data) -> float:
    return 16.0 * data.variants * data.measures
