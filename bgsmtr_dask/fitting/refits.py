"""Fits that are made many times, each within one task: in memory, or if they stream, on a store that lasts as long."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace, in_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Model, fit_model
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import silenced
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.room import require_disk

_NO_BUDGET = 2**60
# Repeated fits have shorter chains than `fit` has by default, and chance alone then lifts some R-hats above its limit.
SHORT_CHAINS = "the chains have enough effective draws, but are too short to pass the test of R-hat that `fit` applies"


@dataclass(frozen=True)
class Refitter:
    """`memory` is what a task needs for one fit, with the data that it holds and other measures in their place."""

    model: Model[Any]
    settings: FitSettings
    plan: Plan
    streams: bool
    memory: float

    @classmethod
    def of(cls, model: Model[Any], data: Data, settings: FitSettings) -> "Refitter":
        n, d = data.subjects, data.variants
        plan = model.plan(data, settings := replace(settings, disk_budget=_NO_BUDGET))
        streams = plan.streams and not data.is_held and not (data.is_small and settings.route == "auto")
        memory = data.measures * (32.0 * n + 12 * d) + data.whitening_bytes
        if not streams:
            plan = model.plan(replace(data, is_held=True), settings)
            memory += plan.disk.size + 20.0 * (n if data.is_small or d > n else data.chunks[0]) * d
        return cls(model, settings, plan, streams, memory + plan.client.size + max(need.size for need in plan.tasks))

    def load(self, data: Data) -> Data:
        """What the fits share, as a task of its own."""
        return data if self.streams else data.held()

    @contextmanager
    def fit(
        self, data: Data, rng: np.random.Generator, **changes: Any
    ) -> Iterator[tuple[Fit[Any], Workspace[AnyStore]]]:
        with self._workspace(rng) as workspace, silenced():
            yield fit_model(self.model, data, replace(self.settings, **changes), workspace), workspace

    @contextmanager
    def _workspace(self, rng: np.random.Generator) -> Iterator[Workspace[AnyStore]]:
        if not self.streams:
            yield in_memory(rng)
            return
        parent = None
        with suppress(KeyError, ValueError):  # a worker's own folder, which Dask clears even after a kill
            parent = sys.modules["distributed"].get_worker().local_directory
        with tempfile.TemporaryDirectory(prefix="bgsmtr-", dir=parent) as folder, lock.holding(Store(folder)) as claim:
            require_disk(Store(folder), 1.5 * self.plan.disk.size, "set the workers' TMPDIR")
            yield Workspace(Store(folder, claim), rng=rng)
