"""A few of a Gibbs fit's chains in full, and the spread of the diagnostics of all coefficients."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import FEWEST_DRAWS, summarise_draws
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.schema import ALL

_EXTREMES = ("strongest effect", "largest R-hat", "least ESS")
_AT_RANDOM = 2
_RHAT_STEPS = 25
_BINS = 50
# Larger values, and those of chains that never moved, count in the last bin.
_LARGEST_BINNED_RHAT = 3.0


@dataclass(frozen=True)
class Trace:
    """The stored draws (chain, draw) of one quantity, and why it was picked."""

    name: str
    reason: str
    draws: Array

    def running_rhat(self) -> tuple[Array, Array]:
        """Numbers of draws, and R-hat of the chains cut there."""
        length = self.draws.shape[1]
        ends = np.unique(np.linspace(max(FEWEST_DRAWS, length / _RHAT_STEPS), length, _RHAT_STEPS).astype(int))
        return ends, np.array([summarise_draws(self.draws[:, :end, None]).rhat[0] for end in ends])


def effect_traces(fit: Fitted, cluster: Cluster) -> list[Trace]:
    """The strongest coefficient, the two that mix worst, and two at random."""
    runner = cluster.runner(fit.posterior.seconds / 2)
    scores, places = np.array(runner.map(_extremes, fit.posterior.blocks, fit)).transpose(1, 2, 0)
    picks = [int(row[best]) for row, best in zip(places, scores.argmax(axis=1), strict=True)]
    picks += generator(0).integers(fit.pairs, size=_AT_RANDOM).tolist()
    reasons: dict[int, list[str]] = {}
    for pick, reason in zip(picks, _EXTREMES + ("at random",) * _AT_RANDOM, strict=True):
        reasons.setdefault(pick, []).append(reason)
    return runner.map(_effect_trace, list(reasons.items()), fit)


def _extremes(block: slice, fit: Fitted) -> tuple[list[float], list[int]]:
    """The block's best score for each of `_EXTREMES`, and the number of that pair among all."""
    scores = (
        fit.posterior.pair_strengths(block),
        fit.store.read(names.RHAT, block),
        -fit.store.read(names.ESS_BULK, block),
    )
    flat = np.nan_to_num(np.reshape(scores, (len(scores), -1)), nan=np.inf)
    return flat.max(axis=1).tolist(), (block.start * fit.record.phenotypes + flat.argmax(axis=1)).tolist()


def _effect_trace(pick: tuple[int, list[str]], fit: Fitted) -> Trace:
    variant, measure = divmod(pick[0], fit.record.phenotypes)
    name = f"{fit.copied(cohort_names.VARIANT)[variant]} on {fit.copied(cohort_names.PHENOTYPE)[measure]}"
    return Trace(name, ", ".join(dict.fromkeys(pick[1])), fit.store.read(names.W, (ALL, ALL, variant, measure)))


def noise_traces(fit: Fitted) -> list[Trace]:
    """The entries of Σ and κ, or σ²."""
    if not fit.store.has(names.SIGMA):
        return [Trace("σ²", "noise variance", fit.store.read(names.SIGMA2))]
    sigma = fit.store.read(names.SIGMA)
    return [
        Trace("Σ₁₁", "left", sigma[..., 0, 0]),
        Trace("Σ₁₂", "left with right", sigma[..., 0, 1]),
        Trace("Σ₂₂", "right", sigma[..., 1, 1]),
        Trace("κ", "correlation of left and right", fit.store.read(names.KAPPA)),
    ]


def diagnostic_histograms(fit: Fitted, cluster: Cluster) -> list[tuple[Array, Array]]:
    """The counts and bin edges of every coefficient's R-hat, and of its bulk ESS."""
    runner = cluster.runner(fit.pairs * 1e-7)
    ranges = np.array(runner.map(_ranges, fit.posterior.blocks, fit))
    edges = [np.histogram_bin_edges(ranges[:, kind], _BINS) for kind in range(2)]
    return list(zip(runner.sum(_counts, fit.posterior.blocks, fit, edges), edges, strict=True))


def _diagnostics(block: slice, fit: Fitted) -> list[Array]:
    rhat, ess = (fit.store.read(column, block).astype(float) for column in (names.RHAT, names.ESS_BULK))
    return [np.fmin(rhat, _LARGEST_BINNED_RHAT), ess]


def _ranges(block: slice, fit: Fitted) -> list[tuple[float, float]]:
    return [(values.min(), values.max()) for values in _diagnostics(block, fit)]


def _counts(block: slice, fit: Fitted, edges: list[Array]) -> tuple[Array, ...]:
    return tuple(np.histogram(values, bins)[0] for values, bins in zip(_diagnostics(block, fit), edges, strict=True))
