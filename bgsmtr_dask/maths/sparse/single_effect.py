"""The regression of all measures on one variant, with the noise covariance integrated out.

S (c, c) is the prior's scale plus the scatter of the measures less all *other* effects, and N its degrees of
freedom. For a variant with x'x = g and residual cross-products h (c,), let u = S^−½ h/√g, so that R² = u'u < 1.
In the eigenbasis of S^−½ Φ S^−½, with eigenvalues λ_k, a slab at scale θ keeps the share f_k = θλ_k/(1 + θλ_k)
of u_k, and explains A = Σ f_k u_k². One matrix product therefore serves all variants and scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.patterns import PATTERNS, Slabs
from bgsmtr_dask.maths.sparse.prior import SparseModel, Weights

# Variants at a time, so that the arrays over slabs and scales stay in the cache.
_BATCH = 128
# The least log weight beside the largest. It keeps clear of slow subnormal numbers.
_FLOOR = -80


@dataclass(frozen=True)
class Variants:
    """Some variants' h (v, c), g (v,) and noise inflation (v,)."""

    cross: Array
    squares: Array
    inflation: Array

    def __len__(self) -> int:
        return len(self.squares)

    def __getitem__(self, index: slice | Array) -> "Variants":
        return Variants(self.cross[index], self.squares[index], self.inflation[index])

    def batches(self) -> Iterator["Variants"]:
        return (self[start : start + _BATCH] for start in range(0, len(self), _BATCH))


@dataclass(frozen=True)
class Basis:
    """Slabs diagonalised against S.

    `loadings` (slabs, k, k) takes the eigenbasis to the measures, `kept` (slabs, scales, k) is f, and `log_weight`
    (slabs, 1, scales) is the log of the prior weight times Π (1 + θλ_k)^−½. `count`, of that shape, is N,
    corrected for how far the prior on the noise misstates the data's own spread along the slab.
    """

    slabs: Slabs
    loadings: Array
    kept: Array
    log_weight: Array
    count: Array


@dataclass(frozen=True)
class Component:
    """The posterior of √g·w within some slabs, in their eigenbasis, given that the variant has the effect.

    With probability `weight` (slabs, v, scales) it has the `mean` (slabs, v, scales, k), and the covariance
    `noise`·(diag f − `unexplained`·mean mean').
    """

    basis: Basis
    weight: Array
    mean: Array
    noise: Array
    unexplained: Array

    @property
    def outer_weight(self) -> Array:
        """The factor (slabs, v, scales) on mean mean' in the second moment."""
        return self.weight * (1 - self.noise * self.unexplained)

    @property
    def diagonal(self) -> Array:
        """The rest of the second moment, which is diagonal: (slabs, v, k)."""
        return (self.weight * self.noise) @ self.basis.kept

    @property
    def first_moment(self) -> Array:
        """E[√g·w; these slabs] on each slab's measures, (slabs, v, k)."""
        return np.einsum("gvs,gvsk->gvk", self.weight, self.mean) @ self.basis.loadings.mT

    def second_moments(self) -> tuple[Array, Array]:
        """E[g·w²; these slabs], likewise; and E[g·w·w'] of each even measure w and the next, (slabs, v, k // 2)."""
        loadings, weight, diagonal = self.basis.loadings.mT, self.outer_weight, self.diagonal
        means = (self.mean.reshape(len(loadings), -1, loadings.shape[1]) @ loadings).reshape(self.mean.shape)
        squares = np.einsum("gvs,gvsk->gvk", weight, means**2) + diagonal @ loadings**2
        products = np.einsum("gvs,gvsk->gvk", weight, means[..., :-1:2] * means[..., 1::2])
        return squares, products + diagonal @ (loadings[..., :-1:2] * loadings[..., 1::2])

    def scatter(self, probability: Array) -> Array:
        """Σ_i probability_i E[g·ww'; these slabs], (slabs, k, k)."""
        loadings = self.basis.loadings
        flat = (len(loadings), -1, loadings.shape[1])
        weighted = self.mean * (self.outer_weight * probability[:, None])[..., None]
        inner = weighted.reshape(flat).mT @ self.mean.reshape(flat)
        return (loadings @ inner + loadings * (probability @ self.diagonal)[:, None, :]) @ loadings.mT


@dataclass(frozen=True)
class Regression:
    """One effect's view of the data: S, and the prior that the other effects leave it."""

    model: SparseModel
    scatter: Array
    weights: Weights

    def uncached(self) -> "Regression":
        """A copy without the eigenvectors, which are too large to keep for every effect."""
        return Regression(self.model, self.scatter, self.weights)

    def borrowed(self) -> "Regression":
        """For one use, which leaves this one no larger than it is."""
        return self if "_bases" in vars(self) else self.uncached()

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.scatter)

    @cached_property
    def _prior_share(self) -> Array:
        return self._precision @ self.model.prior.scale @ self._precision

    @cached_property
    def _bases(self) -> list[Basis]:
        return [self._basis(slabs) for slabs in self.model.slabs]

    def _basis(self, slabs: Slabs) -> Basis:
        if slabs.follows_noise:
            values, directions = np.ones((1, len(self.scatter))), np.linalg.cholesky(self.scatter)[None]
        else:
            values, vectors = np.linalg.eigh(slabs.factors.mT @ self._precision[slabs.blocks()] @ slabs.factors)
            directions = slabs.factors @ vectors
        # With Σλ² = 1, a scale is about equally easy to detect in every slab.
        signal = self.model.scales[:, None] * (values / np.linalg.norm(values, axis=1, keepdims=True))[:, None, :]
        prior = self.weights.patterns[slabs.pattern] * slabs.share / len(values) * self.weights.scales
        log_weight = np.log(prior) - np.log1p(signal).sum(axis=2) / 2
        loadings = directions / np.sqrt(values)[:, None, :]
        kept = signal / (1 + signal)
        # For a variant unrelated to the measures, E u_k² is the data's share of S along k, over ν. It must
        # count for 1/N. Where the CAR form is too narrow, more would give false effects; and where it is too wide,
        # less would hide the weak effects, which show only in their numbers.
        from_data = 1 - (loadings * (self._prior_share[slabs.blocks()] @ loadings)).sum(axis=1, keepdims=True)
        expected = (kept * from_data).sum(axis=2) / kept.sum(axis=2) / self.model.subjects
        count = 1 / np.maximum(expected, 0.5 / self.model.noise.dof)
        return Basis(slabs, loadings, kept, log_weight[:, None, :], count[:, None, :])

    def _scores(self, variants: Variants) -> tuple[Array, list[Array]]:
        """R² (v,), and u (slabs, v, k) in each basis."""
        standard = variants.cross / np.sqrt(variants.squares)[:, None]
        solved = standard @ self._precision
        scores = [basis.slabs.split(solved) @ basis.loadings for basis in self._bases]
        return np.einsum("vj,vj->v", standard, solved), scores

    def log_bayes_factors(self, variants: Variants) -> Array:
        """For each variant, the log of Π (1 + θλ_k)^−½ (1 − A)^(−N/2), averaged over the slabs and scales.

        This is a likelihood ratio for the genotypes given the measures. With no effect its mean is therefore 1,
        however much S overfits, which a plug-in estimate of the noise covariance does not achieve. N is divided
        by the variant's noise inflation.
        """
        return self.evidence(variants)[0]

    def evidence(self, variants: Variants, dtype: Any = np.float64) -> tuple[Array, Array]:
        """The log Bayes factors, and how an effect on each variant would count (v, patterns + scales)."""
        bases, scales = self._bases, len(self.model.scales)
        log_weight, count = (
            np.concatenate(part).mT.astype(dtype)
            for part in zip(*((b.log_weight, b.count) for b in bases), strict=True)
        )
        pattern = np.repeat([basis.slabs.pattern for basis in bases], [len(basis.kept) for basis in bases])
        by_pattern = (np.arange(len(PATTERNS))[:, None] == pattern).astype(dtype)
        factors, shares = np.empty(len(variants)), np.empty((len(variants), len(PATTERNS) + scales))
        for start in range(0, len(variants), _BATCH):
            batch = variants[at := slice(start, start + _BATCH)]
            terms, row = np.empty((len(pattern), scales, len(batch)), dtype), 0  # the variants run fastest
            for basis, score in zip(bases, self._scores(batch)[1], strict=True):
                product: Any = np.multiply if score.shape[2] == 1 else np.matmul
                squares = np.square(score.mT, dtype=dtype, order="C")
                product(-basis.kept.astype(dtype), squares, out=terms[row : (row := row + len(squares))])
            np.log1p(np.maximum(terms, np.finfo(dtype).eps - 1, out=terms), out=terms)
            terms *= count
            terms *= (-0.5 / batch.inflation).astype(dtype)
            terms += log_weight
            terms -= (top := terms.reshape(-1, len(batch)).max(axis=0))
            np.exp(np.maximum(terms, _FLOOR, out=terms), out=terms)
            total = (by_scale := terms.sum(axis=0)).sum(axis=0)
            factors[at] = top + np.log(total)
            shares[at] = (np.vstack([by_pattern @ terms.sum(axis=1), by_scale]) / total).T
        return factors, shares

    def posterior(self, variants: Variants) -> list[Component]:
        """The effect's posterior on each variant, if it lies there.

        A slab and scale have the weight Π (1 + θλ_k)^−½ (1 + A/(1 − R²))^((N−1)/2). Within them √g·w is Student's t
        about f·u/(1 − R² + A), taken here as normal. Its variance counts the degrees of freedom that the
        directions outside the slab use up, as a regression on them would. A slab that follows the noise is
        conjugate: its weight is its Bayes factor, and its mean f·u.
        """
        fit, scores = self._scores(variants)
        left, inflation, count = (1 - fit)[:, None], variants.inflation[:, None], self.model.noise.dof
        components = []
        for basis, score in zip(self._bases, scores, strict=True):
            explained = score**2 @ basis.kept.mT
            if basis.slabs.follows_noise:
                unexplained, gain = np.ones_like(explained), -count * np.log(1 - explained)
            else:
                unexplained, gain = left + explained, (count - 1) * np.log1p(explained / left)
            log_weight = basis.log_weight + gain / (2 * inflation)
            mean = basis.kept[:, None] * score[:, :, None] / unexplained[..., None]
            dof = count - self.model.measures + basis.kept.sum(axis=2)[:, None, :] - 1
            components.append(Component(basis, log_weight, mean, inflation / (dof * unexplained), unexplained))
        _normalise([component.weight for component in components])
        return components


def _normalise(terms: list[Array]) -> None:
    """Turn log weights (slabs, v, scales) into each variant's probabilities, in place."""
    top = np.max([term.max(axis=0).max(axis=1) for term in terms], axis=0)[:, None]
    for term in terms:
        term -= top
        np.exp(np.maximum(term, _FLOOR, out=term), out=term)
    total = np.sum([term.sum(axis=0).sum(axis=1) for term in terms], axis=0)[:, None]
    for term in terms:
        term /= total
