"""Effects drawn from the group-lasso prior."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.priors import Shrinkage


def draw_effects(shrinkage: Shrinkage, root: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """W (d, c) given Σ = root · root', under the variants' shrinkage alone."""
    d, c = shape
    scales = rng.gamma((c + 1) / 2, 2 / shrinkage.lambda2, (d, 1))
    return (rng.standard_normal((d, c // len(root), len(root))) @ root.T).reshape(shape) * np.sqrt(scales)
