"""How a Gibbs fit is cut up: which draws are stored, the segments that tasks run, and the chunks they write."""

import math
from dataclasses import dataclass

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.shrinkage.gibbs import Schedule
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.store.schema import spans

_FEWEST_STORED_WHEN_THINNED = 100
_SEGMENT_SECONDS = 5.0
_LONGEST_SEGMENT = 250
_BUFFER_BYTES = 64e6
# Malloc uses the memory of an array below 32 MiB again, which spares each task faulting it in.
_SUMMARY_BYTES = 30e6
# Of all chains together. The client holds Σ of every draw, in some 500 bytes, and the least iteration takes 0.3 ms.
_MOST_DRAWS, _MOST_ITERATIONS = 4 * 10**6, 10**8


def check_length(settings: FitSettings) -> None:
    """Counts that are each within their limits can be absurd together."""
    draws = settings.chains * settings.draws
    for count, most, what in (
        (draws, _MOST_DRAWS, "--chains and --draws ask for {:,} draws"),
        (draws * settings.thin, _MOST_ITERATIONS, "--chains, --draws and --thin ask for {:,} iterations"),
        (settings.chains * settings.warmup, _MOST_ITERATIONS, "--chains and --warmup ask for {:,} iterations"),
    ):
        if count > most:
            raise BgsmtrError(f"{what.format(count)}, and the most is {most:,}. Check them for a digit too many.")


def draw_bytes(data: Data) -> int:
    """One stored draw of W and ω²."""
    return 4 * data.variants * (data.measures + 1)


def storage_stride(data: Data, settings: FitSettings) -> int:
    """Every how many draws W is stored, to stay within the disk budget."""
    affordable = settings.disk_budget // (settings.chains * draw_bytes(data))
    if affordable >= settings.draws:
        return 1
    stride = settings.draws // (affordable + 1) + 1
    if settings.draws // stride < max(8, _FEWEST_STORED_WHEN_THINNED / settings.chains):
        raise BgsmtrError(
            f"All draws would take {size_in_words(settings.chains * settings.draws * draw_bytes(data))}, and the "
            f"disk budget of {size_in_words(settings.disk_budget)} holds only {affordable} of each chain: too few "
            "for intervals. Raise --disk-budget, or use --method vb."
        )
    return stride


def stored_bytes(data: Data, settings: FitSettings) -> float:
    """The draws, and room for the checkpoints."""
    stride = storage_stride(data, settings)
    return settings.chains * draw_bytes(data) * (settings.draws // stride + (32 if stride > 1 else 12))


def buffer_bytes(data: Data, settings: FitSettings) -> float:
    return min(3 * _BUFFER_BYTES, 3 * stored_bytes(data, settings)) + 40 * draw_bytes(data)


@dataclass(frozen=True)
class Segment:
    """One task of a chain: `warmup` iterations, or the draws `kept`."""

    index: int
    warmup: int
    kept: range

    def task(self, chain: int) -> str:
        """A segment that an extension lengthens is a new task."""
        return f"{chain}-{self.index}-{len(self.kept)}"


@dataclass(frozen=True)
class ChainPlan:
    """Fixed by the first run, and kept when the chains are extended.

    Every `stride`-th draw is stored. A segment has `length` draws, a multiple of the stride. A chunk of W has
    `width` variants. If thinned, the checkpoint of every `landmark`-th segment stays, for its running sums.
    `shapes` are those of the arrays in a checkpoint.
    """

    stride: int
    length: int
    width: int
    landmark: int
    shapes: list[list[int]]

    @classmethod
    def of(cls, data: Data, settings: FitSettings, schedule: Schedule, state_shapes: list[list[int]]) -> "ChainPlan":
        stride = storage_stride(data, settings)
        length = min(
            _SEGMENT_SECONDS / (schedule.seconds * settings.thin),
            _BUFFER_BYTES / draw_bytes(data) * stride,
            _LONGEST_SEGMENT if stride == 1 else min(_LONGEST_SEGMENT, settings.draws / 10),
        )
        length = stride * max(1, int(length / stride))
        # A summary task holds every stored draw of its variants. An even number of tasks suits two workers.
        every_draw = settings.chains * (settings.draws // stride) * draw_bytes(data)
        width = math.ceil(data.variants / (2 * math.ceil(every_draw / _SUMMARY_BYTES / 2)))
        sums = [[2, data.variants, data.measures]] if stride > 1 else []
        return cls(stride, length, width, max(1, round(settings.draws / length / 2)), state_shapes + sums)

    def segments(self, settings: FitSettings) -> list[Segment]:
        warming = [(span.stop - span.start, range(0)) for span in spans(settings.warmup, self.length * settings.thin)]
        keeping = [(0, range(span.start, span.stop)) for span in spans(settings.draws, self.length)]
        return [Segment(index, *parts) for index, parts in enumerate(warming + keeping)]

    def stored(self, segment: Segment) -> slice:
        """The segment's place along the dimension `draw`."""
        return slice(segment.kept.start // self.stride, segment.kept.stop // self.stride)

    def is_landmark(self, segment: Segment) -> bool:
        return self.stride > 1 and len(segment.kept) > 0 and segment.kept.stop % (self.landmark * self.length) == 0
