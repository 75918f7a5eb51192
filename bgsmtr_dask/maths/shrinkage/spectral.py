"""The spectral sweep: all of W from two matrix products, then Σ twice over. `anchor.py` has the notation."""

import math
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import standard_normals
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.kernels import add_scatter, forces, row_sums, steps
from bgsmtr_dask.maths.shrinkage.modes import mix_sides
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart


def draw_effects(anchor: Anchor, state: State, ratios: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """New δ and V'δ, leaving p(W | Σ, ω) invariant.

    With s = max r, the auxiliary a ~ N((s − r) δ, (s − r) Σ) turns the precision into b_k G̃ + sI, which V
    makes diagonal. The over-relaxed draw given a is

        δ ← αδ + (b_k G̃ + sI)⁻¹ [f + √((1 − α²) b_k) G̃^½ Z L'],
        f = (1 − α) [a + (1 − r) M] + √((1 − α²) s) Z₁ L',

    and the two noises in f are drawn as one.
    """
    s, alpha, root = float(ratios.max()), anchor.over_relaxation, np.ascontiguousarray(state.root)
    force, projected = np.empty_like(anchor.mean), np.empty(state.projected.shape, np.float32)
    forces(root, standard_normals(rng, force.shape), state.deviation, anchor.mean, ratios, s, alpha, force)
    along = anchor.project(force)
    steps(root, standard_normals(rng, along.shape), anchor.gains, along, state.projected, s, alpha, projected)
    if anchor.complete:
        return anchor.expand(projected), projected
    # Outside V's span the precision is s alone.
    deviation = anchor.expand(projected - alpha * state.projected - along / s)
    force /= s
    deviation += force
    deviation += alpha * state.deviation
    return deviation, projected


@dataclass(frozen=True)
class RowSums:
    """Each row's Σ_k δδ' and Σ_k Mδ', (h, h, d): all that the updates of Σ and of the scales need of δ."""

    own: Array
    shared: Array

    @classmethod
    def of(cls, anchor: Anchor, deviation: Array) -> "RowSums":
        sums, deviation = cls(*np.empty((2, *anchor.mean_outers.shape))), np.ascontiguousarray(deviation, np.float32)
        row_sums(deviation, deviation, sums.own)
        row_sums(anchor.mean, deviation, sums.shared)
        return sums

    def norms(self, anchor: Anchor, inverse_root: Array, stretch: Array) -> Array:
        """c_i = Σ_k w_ik' Σ⁻¹ w_ik, once δ has been multiplied by `stretch`."""
        precision, d = inverse_root.T @ inverse_root, len(anchor.variances)
        total = precision.ravel() @ anchor.mean_outers.reshape(-1, d)
        total += 2 * (precision @ stretch).ravel() @ self.shared.reshape(-1, d)
        total += (stretch.T @ precision @ stretch).ravel() @ self.own.reshape(-1, d)
        # With one measure, rounding can leave a sum that is zero just below it.
        return np.maximum(total, 1e-12) * anchor.variances


def noise_given_effects(anchor: Anchor, ratios: Array, sums: RowSums, projected: Array) -> InverseWishart:
    """Σ | W, ω ~ InvWishart(v + m(ν + d), S + Σ_k [b_k R_k + W_k' Ω⁻¹ W_k])."""
    coupling = sums.shared @ (ratios - 1)
    scatter = coupling + coupling.T + sums.own @ ratios
    add_scatter(projected, anchor.gains, scatter)
    return anchor.noise_at_mean(ratios).updated(anchor.prior.modes.count * len(ratios), scatter)


def interweave_noise(
    anchor: Anchor, ratios: Array, sums: RowSums, root: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A Metropolis–Hastings draw of Σ that holds L⁻¹δ fixed in place of δ. Returns L, and the factor on δ.

    The conjugate draw is pinned to the current W by the md terms of the prior. This one is not. Its target is
    `noise_at_mean` times exp(−tr L⁻¹C), with C = Σ_i (r_i − 1) M_i (L⁻¹δ_i)'. The proposal has exp(−tr Σ⁻¹D / 2)
    in that factor's place, so that it is an inverse Wishart, and is nearly always accepted.
    """
    inverse = _inverse(root)
    coupling = sums.shared @ (ratios - 1) @ inverse.T
    base = anchor.noise_at_mean(ratios)
    tilt = _matching_scatter(base, coupling)

    def misfit(inverse_root: Array) -> float:
        return float(np.vdot(inverse_root, coupling.T - inverse_root @ tilt / 2))

    proposal = base.updated(0, tilt).draw_root(rng)
    if misfit(_inverse(proposal)) - misfit(inverse) < rng.standard_exponential():
        return proposal, proposal @ inverse
    return root, np.eye(len(root))


def _matching_scatter(base: InverseWishart, coupling: Array) -> Array:
    """The D for which tr Σ⁻¹D / 2 has the slope of tr L⁻¹C at the centre of `base`; 0 if that D is not small."""
    centre = _cholesky(base.scale / base.dof)
    white = (_inverse(centre) @ coupling).T
    white[0, -1] = white[-1, 0]
    return centre @ white @ centre.T * (np.abs(white).sum() < base.dof / 2)


def _inverse(lower: Array) -> Array:
    """Of a triangular root of Σ. In scalars, like the next: LAPACK's call would cost ten times the arithmetic."""
    if len(lower) == 1:
        return 1 / lower
    (left, _), (shared, right) = lower.tolist()
    return np.array([[1 / left, 0.0], [-shared / (left * right), 1 / right]])


def _cholesky(sigma: Array) -> Array:
    if len(sigma) == 1:
        return np.sqrt(sigma)
    (first, _), (shared, second) = sigma.tolist()
    return np.array([[math.sqrt(first), 0.0], [shared / math.sqrt(first), math.sqrt(second - shared * shared / first)]])


def spectral_sweep(anchor: Anchor, state: State, rng: np.random.Generator) -> State:
    shrinkage = anchor.prior.shrinkage
    ratios = anchor.variances / shrinkage.variances(state.scales)
    deviation, projected = draw_effects(anchor, state, ratios, rng)
    sums = RowSums.of(anchor, deviation)
    root = noise_given_effects(anchor, ratios, sums, projected).draw_root(rng)
    root, stretch = interweave_noise(anchor, ratios, sums, root, rng)
    scales = shrinkage.draw(sums.norms(anchor, _inverse(root), stretch), rng)
    return State(mix_sides(stretch, deviation), mix_sides(stretch, projected), root, scales)
