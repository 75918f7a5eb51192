"""Where the scales of a block of variants are heading, foreseen without reading the genotypes.

The plain update of the scales crawls where variants in LD compete for one strong effect. But the block's posterior
covariance says how its means and variances answer to a change of the prior. With u = W/ω, let mode k have mean μ_k and
covariance R_k ⊗ Σ. Dividing the prior variances by r adds Δ = diag(r − 1) to the precision, so that

    R_k becomes (R_k⁻¹ + Δ)⁻¹,   and μ_k becomes (I + R_k Δ)⁻¹ μ_k.

Newton's method finds the fixed point of the strong variants together, and each of the others takes a step of its own.
A fixed point of the plain update stays where it is.
"""

import numpy as np

from bgsmtr_dask.maths import Array

# λ²ω²/c is near 1 for a variant without an effect.
_STRONG, _MOST_STRONG = 1.2, 64
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 20, 1.0, 1e-6
# A weak variant's neighbours move too, so it goes at most 1/(1 − this) times as far as the plain update would.
_STEEPEST = 0.6


def foreseen_scales(vectors: Array, left: Array, shares: Array, mean: Array, scales: Array, lambda2: float) -> Array:
    """ω² (d,), from the present `scales`.

    R_k = V diag(`left[k]`) V' has the diagonal `shares[k]`, and `mean` (h, m, d) is μ in the metric of Σ.
    """
    h, m, d = mean.shape
    sizes = lambda2 * scales
    plain = np.sqrt(sizes * ((mean**2).sum(axis=0) + h * shares).sum(axis=0)) / (h * m)
    strong = np.argsort(-plain, kind="stable")[: min(_MOST_STRONG, np.count_nonzero(plain > _STRONG))]
    moves = np.zeros(d)
    if len(strong):
        rows = (vectors[strong] * left[:, None].astype(vectors.dtype)).reshape(-1, left.shape[1]) @ vectors.T
        rows = rows.reshape(m, len(strong), d).astype(float)
        rows[:, range(len(strong)), strong] = shares[:, strong]  # the same, but for rounding
        moves[strong] = _joint_moves(rows[..., strong], mean[..., strong], sizes[strong])
        added = np.expm1(-moves[strong])
        taken = added[:, None] * (np.linalg.inv(np.eye(len(strong)) + rows[..., strong] * added) @ rows)
        mean, shares = mean - np.einsum("aks,ksd->akd", mean[..., strong], taken), shares - (rows * taken).sum(axis=1)
    squares, shares = (mean**2).sum(axis=0), np.maximum(shares, 1e-12)
    norms = (squares + h * shares).sum(axis=0)
    slopes = (shares * (squares + h / 2 * shares)).sum(axis=0) / norms
    alone = np.log(norms / sizes) / 2 / (1 - np.minimum(slopes, _STEEPEST))
    alone[strong] = moves[strong]
    return scales * np.exp(alone)


def _joint_moves(covariance: Array, mean: Array, sizes: Array) -> Array:
    """The changes of log ω² after which λ²ω⁴ is each variant's expected squared norm. `sizes` are λ²ω² now."""
    h, moves, identity = len(mean), np.zeros(len(sizes)), np.eye(len(sizes))
    for _ in range(_MOST_STEPS):
        ratios = np.exp(-moves)
        answer = np.linalg.inv(identity + covariance * (ratios - 1))
        spread, centre = answer @ covariance, answer @ mean.transpose(1, 2, 0)
        outers = centre @ centre.swapaxes(1, 2)
        norms = np.maximum((outers + h * spread).sum(axis=0).diagonal(), 1e-12)
        slopes = (spread * (outers + h / 2 * spread)).sum(axis=0) * ratios / norms[:, None]
        step = np.linalg.solve(identity - slopes, np.log(norms / sizes) / 2 - moves)
        moves += step * (_LONGEST_STEP / max(longest := np.abs(step).max(), _LONGEST_STEP))
        if longest**2 < _TOLERANCE:  # Newton's method squares the error
            break
    return moves
