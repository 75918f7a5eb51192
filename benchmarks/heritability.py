"""The coverage of heritability's 95% intervals in 1,100 twins, and its time at 50,000 subjects and 56 measures."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from bgsmtr_dask.maths.genetics.heritability import Estimates, estimate


def simulated(subjects: int, related: int, covariates: int, pairs: int, h2: float, rg: float) -> Estimates:
    """Half of the `related` are identical twins, and half fraternal. All is drawn in K's eigenvectors."""
    rng, eigenvalues = np.random.default_rng(0), np.ones(subjects)
    eigenvalues[:related] = np.resize([2, 0, 1.5, 0.5], related)
    genetic, noise = (rng.multivariate_normal([0, 0], [[1, r], [r, 1]], (subjects, pairs)) for r in (rg, 0.3))
    measures = np.sqrt(h2 * eigenvalues)[:, None, None] * genetic + np.sqrt(1 - h2) * noise
    basis = np.linalg.qr(rng.standard_normal((subjects, covariates)))[0]
    return estimate(eigenvalues, measures.reshape(subjects, -1), basis, pairs, 0.5)


def main() -> None:
    for h2, rg in ((0.5, 0.7), (0.2, 0.5), (0.8, 0.95)):
        found = simulated(1100, 1100, 3, 500, h2, rg)
        given = (found.h2 > 2 * found.h2_se).reshape(-1, 2).all(axis=1)
        covered = np.abs(found.h2 - h2) < 1.96 * found.h2_se, (np.abs(found.rg - rg) < 1.96 * found.rg_se)[given]
        print(f"h2 {h2}, rg {rg}:", " and ".join(f"{each.mean():.3f} of {len(each):,}" for each in covered))
    began = time.process_time()
    simulated(50_000, 10_000, 20, 28, 0.5, 0.7)
    print(f"50,000 subjects, 56 measures, 20 covariates: {time.process_time() - began:.1f} s of one core")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
