"""The baseline: the paper's sampler, one row of W at a time, with its errors mended and the modes rotated."""

import time

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.maths.diagnostics.convergence import summarise_draws
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.modes import mix_sides, outer_sum
from bgsmtr_dask.store.fit import SCALES


def sample(fit: Fitted, chains: int, draws: int, warmup: int) -> tuple[float, float]:
    """The seconds spent sampling, and the first percentile of W's bulk ESS, on the data and prior of a spatial fit."""
    data = fit.data()
    statistics, model = data.statistics(), fit.model.prior(fit, data)
    modes, gram, d, c = model.modes, statistics.full_gram(), statistics.variants, model.measures
    b = np.tile(modes.precision, 2)
    cross = modes.rotate(statistics.cross).reshape(c, d).T.copy()
    kept, began = np.empty((chains, draws, d, c), np.float32), time.perf_counter()
    for chain in range(chains):
        rng, scales, root = generator(0, chain), fit.store.read(SCALES), np.linalg.cholesky(fit.result.Sigma)
        rows = modes.rotate(fit.posterior.mean(...).astype(float)).reshape(c, d).T.copy()
        for iteration in range(-warmup, draws):
            variance = 1 / (np.outer(np.diag(gram), b) + 1 / scales[:, None])
            noise = mix_sides(root, rng.standard_normal((2, modes.count, d))).reshape(c, d).T * np.sqrt(variance)
            gain = b * variance
            for i in range(d):
                rows[i] = 0
                rows[i] = gain[i] * (cross[i] - gram[i] @ rows) + noise[i]
            rotated = rows.T.reshape(2, modes.count, d)
            effects = modes.unrotate(rotated)
            scatter = modes.weighted_total(statistics.residual_squares(effects)) + outer_sum(rotated / scales, rotated)
            root = model.noise.updated(modes.count * (statistics.dof + d), scatter).draw_root(rng)
            scales = model.shrinkage.draw((mix_sides(np.linalg.inv(root), rotated) ** 2).sum(axis=(0, 1)), rng)
            if iteration >= 0:
                kept[chain, iteration] = effects
    return time.perf_counter() - began, float(np.percentile(summarise_draws(kept).ess_bulk, 1))
