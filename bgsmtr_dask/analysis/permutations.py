"""Refits to permuted subjects, and what each selects: one task a permutation."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Stage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.model import Changes
from bgsmtr_dask.fitting.refits import Refitter
from bgsmtr_dask.fitting.rules import Rule
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import permutation_within
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.memory import AnyStore, MemoryStore
from bgsmtr_dask.store.schema import WORK
from bgsmtr_dask.version import VERSION


@dataclass(frozen=True)
class Permutations:
    """How null data are made and fitted. `blocks` numbers the subjects' blocks."""

    count: int
    seed: int
    blocks: Array
    refitter: Refitter


def refitter_of(fit: Fitted, data: Data, asked: str | None) -> Refitter:
    """With the settings that the fit arrived at, and if it samples, one chain of the default length."""
    allowed = fit.model.refit_methods(fit)
    if asked is not None and asked not in allowed:
        raise BgsmtrError(f"--method must be {' or '.join(sorted(allowed))} for this fit, not {asked!r}.")
    chain: Changes = {name: getattr(FitSettings, name) for name in ("draws", "warmup", "thin", "update")} | {
        "chains": 1
    }
    return Refitter.of(fit.model, data, replace(fit.settings, method=asked or allowed[0], **fit.tuned, **chain))


def null_counts(fit: Fitted, data: Data, permutations: Permutations, rules: list[Rule], runner: Runner) -> Array:
    """The pairs that each refit selects by each rule, (permutations, rules). A stopped run goes on where it was."""
    asked = VERSION, permutations.refitter.settings, permutations.seed, rules
    with _checkpoints(fit.store, repr(asked).encode() + permutations.blocks.tobytes()) as store:
        stage = Stage(store, "permutations", runner)
        if done := sum(int(number) < permutations.count for number in stage.done):
            log.info("Resuming after %d of %d permutations.", done, permutations.count)
        if permutations.refitter.streams:
            log.info("Each refit streams the genotypes, and can take as long as the fit would on one worker.")
        shared = runner.share((permutations, rules)), runner.submit(_load, permutations.refitter, data)
        return np.array(stage.map(_refit, range(permutations.count), *shared, label="Permutations"))


@contextmanager
def _checkpoints(fit: Store, identity: bytes) -> Iterator[AnyStore]:
    """In the fit's work folder, until all counts are there. A fit that may only be read is calibrated without."""
    folder = Store(f"{fit.url}/{WORK}/calibration/{hashlib.sha256(identity).hexdigest()[:16]}")
    store: AnyStore = MemoryStore()
    with ExitStack() as stack:
        with suppress(BgsmtrError):
            store = Store(folder.url, stack.enter_context(lock.holding(folder)))
        yield store
    if isinstance(store, Store):
        with suppress(BgsmtrError):
            folder.remove("")


def _load(refitter: Refitter, data: Data) -> Data:
    """The adjacency stays the real data's."""
    return refitter.load(
        data.holding({cohort_names.ADJACENCY: data.adjacency(), cohort_names.ADJUSTED: data.adjusted()})
    )


def _refit(number: int, asked: tuple[Permutations, list[Rule]], data: Data) -> list[int]:
    (permutations, rules), counts = asked, [1]
    rng = generator(permutations.seed, number)
    with permutations.refitter.fit(data.permuted(permutation_within(permutations.blocks, rng)), rng) as (fit, _):
        for rule in rules:
            # Once no probability reaches 1 − α, none will at a larger c*.
            counts.append(0 if rule.uses_c_star and counts[-1] == 0 else rule.count(fit.posterior, Runner()))
    data.record()
    return counts[1:]
