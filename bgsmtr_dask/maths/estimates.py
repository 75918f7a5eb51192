"""Whole fits in memory, for callers that fit many times and keep only summaries."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import summarise_draws
from bgsmtr_dask.maths.discovery.selection import (
    NORMAL_975,
    only_informed,
    select_by_fdr,
    tail_from_draws,
    tail_from_normal,
)
from bgsmtr_dask.maths.linear.regressions import benjamini_hochberg, marginal_regressions
from bgsmtr_dask.maths.linear.statistics import Statistics, varying
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, choose_schedule
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates, log_likelihoods
from bgsmtr_dask.maths.shrinkage.mean_field import fit_mean_field
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import dense_coordinates, fit_dense
from bgsmtr_dask.maths.sparse.fit import SparseFit, fit_subjects

POSTERIOR_METHODS = ("gibbs", "vb", "mean-field")


@dataclass(frozen=True)
class ChainSize:
    """`draws` is also the number drawn from a variational posterior, where some are needed."""

    chains: int = 1
    draws: int = 1000
    warmup: int = 200


@dataclass(frozen=True)
class NormalEstimate:
    """A variational posterior. `coordinates` gives it whole, with the matrix that takes X into its basis."""

    model: Prior
    mean: Array
    sd: Array
    elbo: float
    converged: bool
    coordinates: Callable[[], tuple[IndependentCoordinates, Array | None]]
    informed: Array

    def interval(self) -> tuple[Array, Array]:
        return self.mean - NORMAL_975 * self.sd, self.mean + NORMAL_975 * self.sd

    def select(self, c_star: float, alpha: float, scope: str = "all") -> Array:
        return select_by_fdr(only_informed(tail_from_normal(self.mean, self.sd, c_star), self.informed), alpha, scope)

    def log_likelihoods(self, design: Array, measures: Array, draws: int, rng: np.random.Generator) -> Array:
        posterior, basis = self.coordinates()
        return posterior.log_likelihoods(design if basis is None else design @ basis, measures, draws, rng)


@dataclass(frozen=True)
class SampledEstimate:
    """Draws of W (chain, draw, d, c) and of Σ (chain, draw, h, h). `elbo` is that of the chains' start."""

    model: Prior
    effects: Array
    sigmas: Array
    elbo: float
    informed: Array

    @property
    def pooled(self) -> Array:
        return self.effects.reshape(-1, *self.effects.shape[2:])

    @cached_property
    def mean(self) -> Array:
        return self.pooled.mean(axis=0, dtype=float)

    @cached_property
    def sd(self) -> Array:
        centre = self.mean.astype(np.float32)
        return np.sqrt(sum((draw - centre) ** 2 for draw in self.pooled) / (len(self.pooled) - 1)).astype(float)

    @property
    def converged(self) -> bool:
        """A coarse check, for chains that are stuck: on Σ and a sample of W, with a limit that chance rarely passes."""
        flat = self.effects.reshape(*self.effects.shape[:2], -1)
        sample = np.concatenate([flat[:, :, :: 1 + flat.shape[2] // 100], self.sigmas[:, :, 0]], axis=2)
        return bool(summarise_draws(sample).rhat.max() < 1.1)

    def interval(self) -> tuple[Array, Array]:
        """At ranks p(N + 1), where a further draw falls inside with probability 0.95 whatever N is."""
        count = len(self.pooled)
        ordered = np.ascontiguousarray(self.pooled.reshape(count, -1).T)
        ordered.sort()
        below, fraction = divmod(max(0.025 * (count + 1) - 1, 0), 1)
        lower, upper = (
            (1 - fraction) * side[:, int(below)] + fraction * side[:, int(below) + 1]
            for side in (ordered, ordered[:, ::-1])
        )
        return lower.reshape(self.mean.shape), upper.reshape(self.mean.shape)

    def select(self, c_star: float, alpha: float, scope: str = "all") -> Array:
        return select_by_fdr(only_informed(tail_from_draws(self.pooled, c_star), self.informed), alpha, scope)

    def log_likelihoods(self, design: Array, measures: Array, draws: int, rng: np.random.Generator) -> Array:
        """Of the draws that there are."""
        design, measures = design.astype(np.float32), measures.astype(np.float32)
        return log_likelihoods(design, measures, self.model.modes, self.pooled, np.concatenate(self.sigmas))


@dataclass(frozen=True)
class SparseEstimate:
    """The sparse model's posterior, over all variants."""

    fit: SparseFit
    informed: Array

    @classmethod
    def of(
        cls, statistics: Statistics, stripes: Iterable[tuple[slice, Array]], measures: Array, adjacency: Array
    ) -> "SparseEstimate":
        return cls(fit_subjects(statistics, stripes, measures, adjacency), varying(statistics.squares))

    @property
    def mean(self) -> Array:
        return self.fit.expanded(self.fit.pairs.mean)

    @property
    def sd(self) -> Array:
        return self.fit.expanded(self.fit.pairs.sd)

    @property
    def converged(self) -> bool:
        return not self.fit.warnings

    def interval(self) -> tuple[Array, Array]:
        lower, upper = self.fit.pairs.interval()
        return self.fit.expanded(lower), self.fit.expanded(upper)

    def select(self, c_star: float, alpha: float, scope: str = "all") -> Array:
        tail = self.fit.expanded(self.fit.pairs.tail_probability(c_star))
        return select_by_fdr(only_informed(tail, self.informed), alpha, scope)

    def select_by_lfsr(self, alpha: float, scope: str = "all") -> Array:
        return select_by_fdr(only_informed(self.fit.expanded(1 - self.fit.pairs.lfsr), self.informed), alpha, scope)


class MarginalEstimate:
    """One regression for each pair. It selects by Benjamini–Hochberg over all pairs, in which c* has no part."""

    converged = True

    def __init__(self, statistics: Statistics) -> None:
        self.regressions = marginal_regressions(
            statistics.cross, statistics.squares, np.diag(statistics.total), statistics.dof
        )
        self.mean, self.sd = np.nan_to_num(self.regressions.slope), np.nan_to_num(self.regressions.error)
        self.p_value = self.regressions.p_value

    def interval(self) -> tuple[Array, Array]:
        return self.regressions.interval()

    def select(self, c_star: float, alpha: float) -> Array:
        return self.p_value <= benjamini_hochberg(self.p_value.ravel(), int(np.isfinite(self.p_value).sum()), alpha)


def estimate(
    method: str, statistics: Statistics, model: Prior, learned: Learned, size: ChainSize, rng: np.random.Generator
) -> NormalEstimate | SampledEstimate:
    """Fit by one of `POSTERIOR_METHODS`. Whatever is learned, the structured bound learns it."""
    informed = varying(statistics.squares)
    if method != "mean-field" or learned.lambda2 or learned.rho:
        iterate = fit_dense(statistics, model, learned)
        model = model.at(iterate.lambda2, iterate.rho)
    if method == "mean-field":
        fit = fit_mean_field(statistics, model)
        return NormalEstimate(
            model, *fit.moments(), fit.bounds[-1], fit.converged, lambda: (fit.coordinates(), None), informed
        )
    if method == "vb":
        mean, sd = iterate.memo
        return NormalEstimate(
            model,
            mean,
            sd,
            iterate.bounds[-1],
            iterate.converged,
            lambda: dense_coordinates(statistics, model, iterate.scales),
            informed,
        )
    anchor = Anchor.at(statistics, model, iterate.scales)
    sampler, h = Sampler.at(anchor, choose_schedule(anchor)), model.modes.sides
    effects = np.empty((size.chains, size.draws, statistics.variants, model.measures), np.float32)
    sigmas = np.empty((size.chains, size.draws, h, h))
    for chain in range(size.chains):
        for draw, state in enumerate(sampler.chain(size.warmup, size.draws, rng)):
            effects[chain, draw], sigmas[chain, draw] = anchor.effects(state.deviation), state.sigma
    return SampledEstimate(model, effects, sigmas, iterate.bounds[-1], informed)
