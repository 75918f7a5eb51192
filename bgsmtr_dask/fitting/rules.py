"""The rules that select pairs from a posterior, block by block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.posteriors import Posterior
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery import selection
from bgsmtr_dask.maths.linear.regressions import benjamini_hochberg
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.sparse import LFSR

SCOPES = ("all", "phenotype")


@dataclass(frozen=True)
class Selected:
    """One block's selection: a mask (variants, c), and further columns of that shape."""

    block: slice
    mask: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class Rule(ABC):
    """The arguments of `select`, checked, with the fit's defaults filled in. `c_star` is None without a posterior."""

    alpha: float
    c_star: float | None
    scope: str
    prior_null: float
    prior_sd: float
    cost_ratio: float
    data: Data | None = None

    name: ClassVar[str]
    uses_c_star: ClassVar = False
    needs_data: ClassVar = False
    holds_an_error_rate: ClassVar = True
    # Why the nominal rate may not hold.
    doubt: ClassVar = "The nominal rate of {alpha:g} holds only if the model is right."

    @abstractmethod
    def in_words(self) -> str: ...

    @abstractmethod
    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        """Which pairs are selected. `columns` has `tail_prob`, and takes the rule's own."""

    def select(self, posterior: Posterior, runner: Runner) -> list[Any]:
        """A handle on each block's `Selected`."""
        return [runner.submit(self._score, block, posterior) for block in posterior.blocks]

    def count(self, posterior: Posterior, runner: Runner) -> int:
        return sum(runner.map(_count, self.select(posterior, runner)))

    def mask(self, posterior: Posterior) -> Array:
        """The whole selection (d, c), made in this process."""
        runner = Runner()
        return np.concatenate([selected.mask for selected in runner.gather(self.select(posterior, runner))])

    def _score(self, block: slice, posterior: Posterior) -> Selected:
        informed = posterior.store.read(names.INFORMED, block)
        if self.c_star is None:
            columns = {"tail_prob": np.full(posterior.mean(block).shape, np.nan)}
        else:
            columns = {"tail_prob": posterior.tail(block, self.c_star)}
            columns["tail_prob"][~informed] = 0
        return Selected(block, self._only(informed, self.judge(posterior, block, columns)), columns)

    def _only(self, informed: Array, judged: Array) -> Array:
        return judged & informed[:, None]


class Nonzero(Rule):
    name = "nonzero"
    holds_an_error_rate = False
    doubt = "This estimator holds no error rate: an effect that is not zero may be noise."

    def in_words(self) -> str:
        return "an estimate that is not zero"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return posterior.mean(block) != 0


class Interval(Rule):
    name = "interval"

    def in_words(self) -> str:
        return f"a {100 * (1 - self.alpha):g}% credible interval that excludes zero"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return posterior.excludes_zero(block, self.alpha)


class Bfdp(Rule):
    """From each pair's own regression."""

    name = "bfdp"
    needs_data = True

    def in_words(self) -> str:
        return f"a BFDP below {self.cost_ratio / (1 + self.cost_ratio):.3g}"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        assert self.data is not None
        alone = self.data.regressions(block)
        columns["bfdp"] = selection.bfdp(alone.slope, alone.error, self.prior_null, self.prior_sd)
        return columns["bfdp"] < self.cost_ratio / (1 + self.cost_ratio)


class _Ranking(Rule):
    """It judges each pair by a rank, which stands in the mask's place until a cut is found from all blocks."""

    def select(self, posterior: Posterior, runner: Runner) -> list[Any]:
        ranked = super().select(posterior, runner)
        cuts = self._cuts(ranked, runner)
        return [runner.submit(_above, block, cuts) for block in ranked]

    def _scope_in_words(self) -> str:
        return f"{self.alpha:g} {'over all pairs' if self.scope == 'all' else 'within each measure'}"

    def _only(self, informed: Array, judged: Array) -> Array:
        return selection.only_informed(judged, informed)

    def _groups(self, ranked: Selected) -> Array:
        return selection.fdr_groups(ranked.mask, self.scope)

    def _cuts(self, ranked: list[Any], runner: Runner) -> Array:
        """For ranks that are probabilities: the mean of 1 less those selected is at most α."""
        allowances = np.sum(runner.map(self._allowances, ranked, label="Tail probabilities"), axis=0)
        candidates = zip(*runner.map(self._candidates, ranked, allowances), strict=True)
        return np.array([selection.fdr_cut(np.concatenate(group), self.alpha) for group in candidates])

    def _allowances(self, ranked: Selected) -> list[float]:
        return [selection.fdr_allowance(group, self.alpha) for group in self._groups(ranked)]

    def _candidates(self, ranked: Selected, allowances: Array) -> list[Array]:
        groups = zip(self._groups(ranked), allowances, strict=True)
        return [selection.fdr_candidates(group, self.alpha, allowance) for group, allowance in groups]


class BayesianFdr(_Ranking):
    name = "fdr"
    uses_c_star = True

    def in_words(self) -> str:
        return f"Bayesian FDR {self._scope_in_words()}, for effects beyond c* = {self.c_star:.3g}"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return columns["tail_prob"]


class Lfsr(_Ranking):
    name = "lfsr"

    def in_words(self) -> str:
        return f"a mean local false sign rate of {self._scope_in_words()}"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return 1 - posterior.store.read(LFSR, block).astype(float)


class BenjaminiHochberg(_Ranking):
    name = "fdr"
    doubt = "The t tests assume normal noise. If there are outliers, the p-values of rare variants are too small."

    def in_words(self) -> str:
        return f"Benjamini–Hochberg FDR {self._scope_in_words()}"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return -posterior.store.read(names.P_VALUE, block)

    def _cuts(self, ranked: list[Any], runner: Runner) -> Array:
        small, counts = zip(*runner.map(self._small_p_values, ranked, label="P-values"), strict=True)
        groups = zip(zip(*small, strict=True), np.sum(counts, axis=0), strict=True)
        return -np.array([benjamini_hochberg(np.concatenate(group), tests, self.alpha) for group, tests in groups])

    def _small_p_values(self, ranked: Selected) -> tuple[list[Array], Array]:
        """And the number of tests in each group."""
        groups = -self._groups(ranked)
        return [group[group <= self.alpha] for group in groups], np.isfinite(groups).sum(axis=1)


class Nothing(Rule):
    """What is left when a calibration recommends no selection."""

    name = "nothing"

    def in_words(self) -> str:
        return f"a calibration that recommends {'none' if self.c_star is None else 'no c*'}"

    def judge(self, posterior: Posterior, block: slice, columns: dict[str, Array]) -> Array:
        return np.zeros(columns["tail_prob"].shape, bool)


def _count(selected: Selected) -> int:
    return int(selected.mask.sum())


def _above(ranked: Selected, cuts: Array) -> Selected:
    return replace(ranked, mask=ranked.mask >= cuts)
