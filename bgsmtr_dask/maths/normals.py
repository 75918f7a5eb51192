"""Standard normal numbers in float32, at several times the speed of NumPy's own."""

import math

import numpy as np

from bgsmtr_dask.maths import Array


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent generator for each `stream` of one seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """By the Box–Muller transform. The tails reach 6.6 SDs."""
    from bgsmtr_dask.maths.box_muller import box_muller

    count = math.prod(shape)
    half = (count + 1) // 2
    words, values = rng.bit_generator.random_raw(half).view(np.int32), np.empty(2 * half, np.float32)
    box_muller(words[:half], words[half:], values[:half], values[half:])
    return values[:count].reshape(shape)
