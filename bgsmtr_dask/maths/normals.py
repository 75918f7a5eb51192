"""Standard normal numbers in float32, at twice the speed of NumPy's own."""

import math

import numpy as np

from bgsmtr_dask.maths import Array


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent generator for each `stream` of one seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """By the Box–Muller transform, whose steps are all vectorised. The tails reach 6.6 SDs."""
    count = math.prod(shape)
    half = (count + 1) // 2
    radius, angle = rng.bit_generator.random_raw(half).view(np.int32).reshape(2, half).astype(np.float32)
    np.abs(radius, out=radius)
    np.maximum(radius, 0.5, out=radius)
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= math.pi * 2.0**-31
    values = np.empty((2, half), np.float32)
    np.cos(angle, out=values[0])
    np.sin(angle, out=values[1])
    values *= radius
    return values.reshape(-1)[:count].reshape(shape)
