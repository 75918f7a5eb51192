"""REML of one measure, or of two together, whose rows have covariance K ⊗ V_g + I ⊗ V_e.

Everything is rotated by K's eigenvectors, so K is diag(s). Two measures have two combinations that are independent,
each with a heritability of its own, so the likelihood of two is made of those of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import eigh
from scipy.optimize import minimize

from bgsmtr_dask.maths import Array

# Heritabilities from 0 to almost 1, closest at the ends, where the likelihood bends most.
_EDGE = 1e-4
_POINTS = np.linspace(np.log(_EDGE), -np.log(_EDGE), 81)


@dataclass(frozen=True)
class Estimates:
    """h² of each measure (c,) and the genetic correlation of each pair, with their standard errors.

    `null_error` is that of an h² of 0, which the design alone decides. Nothing is estimated if it is too large.
    """

    h2: Array
    h2_se: Array
    rg: Array
    rg_se: Array
    null_error: float


def estimate(eigenvalues: Array, measures: Array, basis: Array, pairs: int, largest_error: float) -> Estimates:
    """From s (n,), scaled so that h² = V_g / (V_g + V_e); Y (n, c), whose `pairs` come first; and the covariates'
    orthonormal basis (n, q)."""
    (n, c), dof = measures.shape, len(basis) - basis.shape[1]
    h2, h2_se, rg, rg_se = (np.full(size, np.nan) for size in (c, c, pairs, pairs))
    found = Estimates(h2, h2_se, rg, rg_se, _null_error(eigenvalues, basis))
    if found.null_error > largest_error:
        return found
    measures = measures / np.sqrt((measures**2).mean(axis=0))
    table = np.array([_sums(_variances(eigenvalues, point), measures, basis, pairs) for point in _POINTS])
    for place in range(c):
        (point,) = _least(_loss_of_one, table[:, [0, 1 + place]], dof, 1)
        h, size = _share(point), _spline(table[:, 1 + place])(point) / dof
        covariance = _covariance(eigenvalues, measures[:, [place]] / np.sqrt(size), basis, [point])
        found.h2[place], found.h2_se[place] = h, _error(np.array([1 - h, -h]), covariance)
    for pair in range(pairs):
        sums, both = table[:, [0, 1 + 2 * pair, 2 + 2 * pair, 1 + c + pair]], measures[:, 2 * pair : 2 * pair + 2]
        if abs(both[:, 0] @ both[:, 1]) < n * (1 - 1e-8):
            found.rg[pair], found.rg_se[pair] = _correlation(eigenvalues, both, basis, sums, dof)
    return found


def _null_error(eigenvalues: Array, basis: Array) -> float:
    """√(2 / the sum of squares of K's eigenvalues about their mean), with the covariates projected out."""
    excess = eigenvalues - eigenvalues.mean()
    within = basis.T @ (excess[:, None] * basis)
    squares = excess**2 @ (1 - 2 * np.vecdot(basis, basis)) + (within**2).sum()
    return float(np.sqrt(2 / max(squares - np.trace(within) ** 2 / (len(basis) - len(within)), 1e-12)))


def _share(point: float) -> float:
    return max(0.0, round(float((np.exp(point) - _EDGE) / (1 + np.exp(point))), 12))


def _variances(eigenvalues: Array, point: float) -> Array:
    return 1 + _share(point) * (eigenvalues - 1)


def _sums(variances: Array, measures: Array, basis: Array, pairs: int) -> Array:
    """log|V| + log|B'V⁻¹B|; y'Py of each measure; and left'P right of each pair."""
    scaled, left, right = basis / variances[:, None], slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
    root = np.linalg.cholesky(scaled.T @ basis)
    fitted, sums = (
        np.linalg.solve(root, scaled.T @ measures),
        [np.log(variances).sum() + 2 * np.log(np.diag(root)).sum()],
    )
    for one, other in ((slice(None), slice(None)), (left, right)):
        whole = (1 / variances) @ (measures[:, one] * measures[:, other])
        sums.extend(whole - (fitted[:, one] * fitted[:, other]).sum(axis=0))
    return np.array(sums)


def _spline(sums: Array) -> Callable[[Array], Array]:
    """The sums are so smooth that this gives them between the points, with no further pass over the subjects."""
    return make_interp_spline(_POINTS, sums, k=7)


def _loss_of_one(dof: int, sums: Array) -> Array:
    """−2 log restricted likelihood, at the best total variance."""
    return sums[..., 0] + dof * np.log(sums[..., 1])


def _matrix(sums: Array) -> Array:
    return sums[..., [[1, 3], [3, 2]]]


def _loss_of_two(dof: int, first: Array, second: Array) -> Array:
    """The same, at the best two combinations for these two heritabilities."""
    least = np.linalg.eigvals(np.linalg.solve(_matrix(first), _matrix(second))).real.min(axis=-1)
    return first[..., 0] + second[..., 0] + dof * (np.linalg.slogdet(_matrix(first))[1] + np.log(least))


def _least(loss: Callable[..., Array], sums: Array, dof: int, count: int) -> Array:
    """The best `count` points: first on the grid, then between."""
    # Never two equal ones: the loss is symmetric, and a search from there would keep them equal.
    places = np.array(list(combinations(range(0, len(_POINTS), count), count)))
    grid = loss(dof, *sums[places.T])
    start, spline = _POINTS[places[grid.argmin()]], _spline(sums)
    bounds, floor = [_POINTS[[0, -1]]] * count, grid.min()
    return minimize(lambda at: loss(dof, *spline(at)) - floor, start, jac="3-point", bounds=bounds, tol=1e-9).x


def _correlation(eigenvalues: Array, both: Array, basis: Array, sums: Array, dof: int) -> tuple[float, float]:
    points = _least(_loss_of_two, sums, dof, 2)
    first, second = _matrix(_spline(sums)(points)) / dof
    sizes, axes = eigh(second, first)
    axes = axes[:, ::-1] / np.sqrt([1, sizes[0]])
    loadings = np.linalg.inv(axes)
    genetic = loadings.T * [_share(point) for point in points] @ loadings
    if not (variances := np.diag(genetic)).all():
        return np.nan, np.nan
    rg, across = genetic[0, 1] / np.sqrt(variances.prod()), 1 / np.sqrt(variances.prod())
    slopes = loadings @ (across * (1 - np.eye(2)) - np.diag(rg / variances)) @ loadings.T / 2
    gradient = np.array([slopes[0, 0], 2 * slopes[0, 1], slopes[1, 1], 0, 0, 0])
    return float(np.clip(rg, -1, 1)), _error(gradient, _covariance(eigenvalues, both @ axes, basis, list(points)))


def _covariance(eigenvalues: Array, measures: Array, basis: Array, points: list[float]) -> Array:
    """Of the upper triangles of V_g and V_e, by the average information, for independent measures of variance 1."""
    count, variances = len(points), [_variances(eigenvalues, point)[:, None] for point in points]

    def projected(side: int, values: Array) -> Array:
        scaled = basis / variances[side]
        return values / variances[side] - scaled @ np.linalg.solve(scaled.T @ basis, scaled.T @ values)

    residuals = np.hstack([projected(side, measures[:, [side]]) for side in range(count)])
    entries = list(combinations_with_replacement(range(count), 2))
    information = np.zeros((2 * len(entries),) * 2)
    for side in range(count):
        moved = np.column_stack([residuals[:, a + b - side] if side in (a, b) else 0 * eigenvalues for a, b in entries])
        moved = np.hstack([eigenvalues[:, None] * moved, moved])
        information += moved.T @ projected(side, moved) / 2
    return np.linalg.inv(information)


def _error(gradient: Array, covariance: Array) -> float:
    return float(np.sqrt(gradient @ covariance @ gradient))
