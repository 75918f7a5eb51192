"""The fixed point of reference of a chain, and the coordinates that the updates work in.

With prior variances Ω̄ from the variational fit, let u = W/ω̄ by rows, M its posterior mean under Ω̄, and
δ = u − M. With r_i = ω̄_i²/ω_i² and G̃ = Ω̄^½GΩ̄^½ = V diag(e) V', mode k of δ has

    precision (b_k G̃ + diag r) ⊗ Σ⁻¹   and linear term   (1 − r) M_k.

δ is of the size of a posterior SD however strong the signal, so float32 is ample for it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.panels import Panels
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import Spectrum, marginal
from bgsmtr_dask.maths.shrinkage.modes import row_outers
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior
from bgsmtr_dask.maths.shrinkage.variational import dense_spectrum


@dataclass(frozen=True)
class Anchor:
    """Shapes: `variances` Ω̄ (d,), `vectors` V (d, p), `gains` b_k e_j (m, p), `mean` M (h, m, d), and
    `mean_outers` Σ_k M_ik M_ik' (h, h, d). `noise` is Σ's posterior under Ω̄."""

    prior: Prior
    scales: Array
    variances: Array
    eigenvalues: Array
    vectors: Array
    gains: Array
    mean: Array
    mean_outers: Array
    noise: InverseWishart

    @classmethod
    def at(cls, statistics: Statistics, prior: Prior, scales: Array) -> "Anchor":
        spectrum, vectors = dense_spectrum(statistics, prior.shrinkage.variances(scales))
        return cls.of(spectrum, [vectors], prior, scales)

    @classmethod
    def of(cls, spectrum: Spectrum, stripes: Iterable[Array], prior: Prior, scales: Array) -> "Anchor":
        """From the spectrum at these scales, and V in consecutive stripes of rows: it is never whole in float64."""
        variances, posterior = prior.shrinkage.variances(scales), marginal(spectrum, prior)
        vectors = np.empty((len(variances), len(spectrum.eigenvalues)), np.float32)
        mean = np.empty((*posterior.coordinates.shape[:2], len(variances)))
        rows = slice(0, 0)
        for stripe in stripes:
            rows = slice(rows.stop, rows.stop + len(stripe))
            vectors[rows], mean[..., rows] = stripe, posterior.coordinates @ stripe.T
        gains = np.outer(prior.modes.precision, spectrum.eigenvalues)
        return cls(
            prior,
            scales,
            variances,
            spectrum.eigenvalues,
            vectors,
            gains.astype(np.float32),
            mean.astype(np.float32),
            row_outers(mean, mean),
            posterior.noise,
        )

    @property
    def complete(self) -> bool:
        """Whether V spans all of the variants' space."""
        return self.vectors.shape[0] == self.vectors.shape[1]

    @cached_property
    def over_relaxation(self) -> float:
        """α of the spectral update, from −0.5 to −0.75.

        Its auxiliary variable holds the chain back where the prior matters, and a lower α makes up for that. Where the
        data decide, α is the lag-one correlation itself, and a lower one would slow the mixing of squares and tails.
        """
        prior_share = 1 - (self.gains / (1 + self.gains)).sum(dtype=float) / self.mean[0].size
        return -0.5 - 0.25 * min(1.0, float(prior_share) / 0.3)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which each process lays out for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _panels(self) -> tuple[Panels, Panels]:
        return Panels(self.vectors, self.prior.measures), Panels(self.vectors.T, self.prior.measures)

    def project(self, rows: Array) -> Array:
        """V' applied to (h, m, d)."""
        return self._panels[0].after(rows.reshape(-1, rows.shape[2])).reshape(*rows.shape[:2], -1)

    def expand(self, coordinates: Array) -> Array:
        """V applied to (h, m, p)."""
        return self._panels[1].after(coordinates.reshape(-1, coordinates.shape[2])).reshape(*coordinates.shape[:2], -1)

    def effects(self, deviation: Array) -> Array:
        """W (d, c), from δ."""
        scaled = deviation + self.mean
        scaled *= np.sqrt(self.variances, dtype=np.float32)
        return self.prior.modes.unrotate(scaled)

    def noise_at_mean(self, ratios: Array) -> InverseWishart:
        """The prior of Σ updated by the residuals and by the effects, both at δ = 0, with mν degrees of freedom."""
        return self.noise.updated(0, self.mean_outers @ (ratios - 1))


@dataclass(frozen=True)
class State:
    """A chain's position: δ (h, m, d), V'δ (h, m, p), the Cholesky factor of Σ, and the scales."""

    deviation: Array
    projected: Array
    root: Array
    scales: Array

    @property
    def sigma(self) -> Array:
        return self.root @ self.root.T
