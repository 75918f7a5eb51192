"""The priors on the noise and on the effects, and the model that they make up."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, multigammaln

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.modes import Modes, independent_modes, spatial_modes


@dataclass(frozen=True)
class InverseWishart:
    """A distribution of Σ (h, h). With h = 1 it is InvGamma(dof/2, scale/2)."""

    dof: float
    scale: Array

    def updated(self, count: float, scatter: Array) -> "InverseWishart":
        """After `count` normal vectors whose outer products sum to `scatter`."""
        return InverseWishart(self.dof + count, self.scale + scatter)

    @property
    def mean(self) -> Array:
        return self.scale / (self.dof - len(self.scale) - 1)

    @property
    def mean_precision(self) -> Array:
        """E Σ⁻¹."""
        return self.dof * np.linalg.inv(self.scale)

    @property
    def log_normaliser(self) -> float:
        """log ∫ |Σ|^−(dof+h+1)/2 exp(−tr(scale Σ⁻¹)/2) dΣ."""
        h = len(self.scale)
        return float(multigammaln(self.dof / 2, h) + self.dof / 2 * (h * np.log(2) - np.linalg.slogdet(self.scale)[1]))

    def draw_root(self, rng: np.random.Generator) -> Array:
        """The Cholesky factor of one draw, by Bartlett's decomposition. h is 1 or 2."""
        if len(self.scale) == 1:
            return np.sqrt(self.scale / rng.chisquare(self.dof))
        # In scalars: this runs twice a sweep, and NumPy's calls would cost more than the arithmetic.
        (first, _), (shared, second) = self.scale.tolist()
        left = (first / rng.chisquare(self.dof - 1)) ** 0.5
        right = ((second - shared * shared / first) / rng.chisquare(self.dof)) ** 0.5
        slope = shared / first + rng.standard_normal() * right / first**0.5
        return np.array([[left, 0.0], [slope * left, right]])


@dataclass(frozen=True)
class Shrinkage:
    """The group-lasso prior ∝ exp(−λ Σ_i ‖w_i‖ − λ_gene Σ_g ‖W_g‖), as a scale mixture of normals.

    Norms are taken in the metric of Σ. Its *scales* are ω² (d,), followed by τ² for each gene if `genes`
    (d,) numbers them from 0. Row i then has prior covariance Σ / (1/ω_i² + 1/τ_g²).
    """

    lambda2: float
    lambda2_gene: float = 0.0
    genes: Array | None = None

    @cached_property
    def gene_count(self) -> int:
        return 0 if self.genes is None else int(self.genes.max()) + 1

    def rates(self, variants: int) -> Array:
        """Each scale's λ²."""
        return np.repeat([self.lambda2, self.lambda2_gene], [variants, self.gene_count])

    def variances(self, scales: Array) -> Array:
        """The rows' prior variances (d,), in units of Σ."""
        if self.genes is None:
            return scales
        d = len(self.genes)
        return 1 / (1 / scales[:d] + 1 / scales[d:][self.genes])

    def grouped(self, norms: Array) -> Array:
        """The squared norm that belongs to each scale, from the rows' squared norms."""
        return norms if self.genes is None else np.concatenate([norms, np.bincount(self.genes, norms)])

    def draw(self, norms: Array, rng: np.random.Generator) -> Array:
        """Scales given W and Σ: 1/ω_i² ~ InvGaussian(√(λ²/c_i), λ²), and τ² likewise."""
        rates = self.lambda2 if self.genes is None else self.rates(len(norms))
        return 1 / rng.wald(np.sqrt(rates / self.grouped(norms)), rates)

    def optimum(self, norms: Array) -> Array:
        """The scales 1/E[1/ω²] that maximise the variational bound, given expected squared norms."""
        return np.sqrt(self.grouped(norms) / self.rates(len(norms)))

    def bound(self, scales: Array, measures: int) -> float:
        """What the scales add to log p(Y | Ω̄) in the ELBO.

        With genes it lacks the prior's normalising constant, which has no closed form.
        """
        c, variances = measures, self.variances(scales)
        value = c / 2 * np.log(2 * np.pi * variances).sum() - self.rates(len(variances)) @ scales / 2
        if self.genes is None:
            log_constant = -c * np.log(2) - (c - 1) / 2 * np.log(np.pi) - gammaln((c + 1) / 2)
            value += len(scales) * (log_constant + c / 2 * np.log(self.lambda2))
        return float(value)


@dataclass(frozen=True)
class Prior:
    """Everything but the data. With an adjacency it is the spatial model; with None, the non-spatial one."""

    measures: int
    adjacency: Array | None
    rho: float
    shrinkage: Shrinkage
    noise: InverseWishart

    @cached_property
    def modes(self) -> Modes:
        if self.adjacency is None:
            return independent_modes(self.measures)
        return spatial_modes(self.adjacency, self.rho)

    def at(self, lambda2: float, rho: float) -> "Prior":
        return replace(self, rho=rho, shrinkage=replace(self.shrinkage, lambda2=lambda2))


def spatial_prior(
    adjacency: Array, rho: float, lambda2: float, sigma_dof: float = 2.0, sigma_scale: Array | None = None
) -> Prior:
    scale = np.eye(2) if sigma_scale is None else sigma_scale
    return Prior(2 * len(adjacency), adjacency, rho, Shrinkage(lambda2), InverseWishart(sigma_dof, scale))


def nonspatial_prior(measures: int, genes: Array, lambda2_gene: float, lambda2: float) -> Prior:
    """σ² ~ InvGamma(3, 1)."""
    return Prior(
        measures, None, 0.0, Shrinkage(lambda2, lambda2_gene, genes), InverseWishart(6.0, np.full((1, 1), 2.0))
    )


def gene_numbers(labels: Array) -> Array:
    """Number the genes from 0 in order of appearance. A variant without one is a group of its own."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label or index, len(numbers)) for index, label in enumerate(labels)])
