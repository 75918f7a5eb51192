"""The foreseen scales, against the plain update in dense matrices."""

import numpy as np
import pytest

from bgsmtr_dask.maths.shrinkage.look_ahead import foreseen_scales

LAMBDA2, PRECISIONS = 200.0, np.array([0.5, 1.0, 2.0])


class Block:
    """Five variants in strong LD that share large effects on 2 sides of 3 modes, with Σ = I."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        design = rng.normal(size=(200, 1)) + 0.1 * rng.normal(size=(200, 5))
        self.gram = design.T @ design
        self.cross = (rng.normal(0, 2, (2, 3, 5)) @ design.T + rng.normal(size=(2, 3, 200))) @ design

    def posterior(self, scales):
        covariance = np.linalg.inv(PRECISIONS[:, None, None] * self.gram + np.diag(1 / scales))
        return np.einsum("kij,k,akj->aki", covariance, PRECISIONS, self.cross), covariance.diagonal(0, 1, 2)

    def plain(self, scales):
        mean, variance = self.posterior(scales)
        return np.sqrt(((mean**2).sum(axis=(0, 1)) + 2 * variance.sum(axis=0)) / LAMBDA2)

    def foreseen(self, scales):
        mean, variance = self.posterior(scales)
        eigenvalues, vectors = np.linalg.eigh(self.gram * np.sqrt(np.outer(scales, scales)))
        left = 1 / (1 + np.outer(PRECISIONS, eigenvalues))
        return foreseen_scales(vectors, left, variance / scales, mean / np.sqrt(scales), scales, LAMBDA2)


@pytest.mark.parametrize("seed", range(4))
def test_one_look_finds_the_end_of_many_plain_updates_and_stays_there(seed):
    block = Block(seed)
    end = start = np.full(5, 6 / LAMBDA2)
    for _ in range(500):
        end = block.plain(end)
    assert np.abs(np.log(block.plain(start) / end)).max() > 0.1
    np.testing.assert_allclose(block.foreseen(start), end, rtol=1e-4)
    np.testing.assert_allclose(block.foreseen(end), end, rtol=1e-8)
