"""What a study's replicates share: the genotypes, the true effects and the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.refits import Refitter
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import prepared, resample_within, split_by_weight
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.modes import hemisphere_correlation, spatial_modes
from bgsmtr_dask.maths.shrinkage.priors import Shrinkage
from bgsmtr_dask.models.spatial import MODEL as SPATIAL
from bgsmtr_dask.simulation.genotypes import COMMON_SD, default_genes, gene_layout, simulate_genotypes
from bgsmtr_dask.simulation.noise import RHO, synthetic_adjacency, unit_noise
from bgsmtr_dask.simulation.prior import draw_effects
from bgsmtr_dask.simulation.study_settings import StudySettings
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.schema import ALL, spans

PRIOR_LAMBDA2 = 1e4
IN_LD = 0.7
_SPARSE_VARIANTS, _SPARSE_SD = 8, 0.1
# Of the paper's 486 rows, 50 are 1, 25 are 2 and 25 are 3.
_PAPER_SHARES = np.array([50, 25, 25]) / 486


@dataclass(frozen=True)
class World:
    """`data` holds the genotypes, and `genetic` is XW. If there are `residuals`, they are resampled within the blocks
    that come with them. Else the noise is normal, with Cholesky factor `noise_root`."""

    data: Data
    noise_root: Array
    residuals: tuple[Array, Array] | None
    effects: Array
    genetic: Array
    facts: dict[str, float]

    def replicate(self, rng: np.random.Generator) -> tuple[Data, Array]:
        """The data, and W on the scale of their measures."""
        n, c = self.genetic.shape
        if self.residuals is None:
            noise = rng.standard_normal((n, c)) @ self.noise_root.T
        else:
            rows, blocks = self.residuals
            noise = rows[resample_within(blocks, rng)]
        noise += self.genetic
        measures, scale = prepared(noise, self.data.read(names.BASIS))
        return self.data.with_measures(measures), self.effects / scale

    @cached_property
    def tagged(self) -> Array:
        """The variants that are causal, or in LD with one that is."""
        causal = np.flatnonzero(self.effects.any(axis=1))
        norms = np.maximum(np.sqrt(np.abs(self.data.squares())), 1e-6)
        correlations = (
            self.data.gram_block(rows, causal) / np.outer(norms[rows], norms[causal])
            for rows in spans(len(norms), 1024)
        )
        return np.concatenate([(np.abs(block) > IN_LD).any(axis=1) for block in correlations])


def build_world(settings: StudySettings, cohort: Data | None) -> World:
    """On a cohort's genotypes and fitted parameters, or on simulated ones."""
    estimate = residuals = None
    if cohort is None:
        genes = gene_layout(settings.variants, default_genes(settings.variants), settings.seed)
        data = Data.in_memory(simulate_genotypes(settings.subjects, genes, settings.seed), genes, settings.regions)
        rho = RHO if settings.rho is None else settings.rho
        adjacency, sigma = unit_noise(synthetic_adjacency(settings.regions), rho)
    else:
        data, adjacency = cohort.held(), cohort.adjacency()
        asked = FitSettings(SPATIAL.name, "vb", "auto" if settings.rho is None else settings.rho)
        with Refitter.of(SPATIAL, data, asked).fit(data, generator(settings.seed)) as (fit, _):
            estimate, rho, sigma = fit.posterior.mean(ALL).astype(float), fit.result.rho, np.array(fit.result.Sigma)
        # Only B⁻¹ ⊗ Σ is identified. With Σ of unit variance, a λ² means the same as on simulated data.
        size = np.diag(sigma).mean() if len(adjacency) > 1 else 1
        adjacency, sigma = adjacency / size, sigma / size
        if settings.noise == "residuals":
            blocks = split_by_weight(np.zeros(data.subjects), data.read(names.ROW_SCALE) ** 2)
            residuals = data.adjusted() - data.times(estimate), blocks
    root = np.linalg.cholesky(spatial_modes(adjacency, rho).noise_covariance(sigma))
    effects = estimate if settings.effects == "estimate" else _true_effects(settings, data, sigma)
    assert effects is not None
    facts = {}
    if residuals is None:  # only noise that is drawn has true parameters
        facts["true_kappa"] = float(hemisphere_correlation(sigma))
        if len(adjacency) > 1:
            facts["true_rho"] = rho
    return World(data, root, residuals, effects, data.times(effects), facts)


def _true_effects(settings: StudySettings, data: Data, sigma: Array) -> Array:
    kind, d, measures, rng = settings.effects, data.variants, data.measures, generator(settings.seed, 3)
    effects = np.zeros((d, measures))
    if kind == "prior":
        return draw_effects(Shrinkage(PRIOR_LAMBDA2), np.linalg.cholesky(sigma), (d, measures), rng)
    if kind == "paper":
        sizes = np.repeat([1.0, 2.0, 3.0], np.ceil(_PAPER_SHARES * d - 1e-9).astype(int))[:d]
        effects[rng.choice(d, len(sizes), replace=False)] = sizes[:, None]
    elif kind == "sparse":
        common = np.flatnonzero(data.squares() > settings.subjects * COMMON_SD**2)
        if len(common) < _SPARSE_VARIANTS:
            raise BgsmtrError(f"--effects sparse needs {_SPARSE_VARIANTS} common variants. Use more variants.")
        effects[rng.choice(common, _SPARSE_VARIANTS, replace=False)] = rng.normal(
            0, _SPARSE_SD, (_SPARSE_VARIANTS, measures)
        )
    return effects
