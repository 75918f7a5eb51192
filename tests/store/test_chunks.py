"""Chunks that are read and written directly are those of Zarr."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.chunks import Chunks
from bgsmtr_dask.store.schema import ALL, Variable

CASES = [
    (names.CALLS, (3001, 700), (1503, 333)),  # several of Blosc's blocks, and a part of one
    (names.CALLS, (7, 5), (3, 2)),  # too small to compress
    (names.DOSAGES, (1100, 400), (601, 257)),
    (Variable("draws", ("a", "b", "c"), "float32", "", "none"), (3, 10, 9), (1, 4, 9)),
    (Variable("means", ("a",), "float64", ""), (50,), (16,)),
]


def random_index(rng, shape):
    index = [slice(*sorted(rng.integers(0, size + 2, 2))) if rng.random() < 0.7 else ALL for size in shape]
    axis = rng.integers(len(shape))
    index[axis] = [index[axis], rng.integers(shape[axis]), rng.integers(0, shape[axis], 5)][rng.integers(3)]
    return tuple(index)


@pytest.mark.parametrize(("variable", "shape", "chunks"), CASES)
def test_each_reads_what_the_other_wrote(tmp_path, variable, shape, chunks):
    rng, reader = np.random.default_rng(0), Store(str(tmp_path))
    values = rng.integers(-1, 3, shape).astype(variable.dtype)
    with lock.holding(reader) as claim:
        Store(reader.url, claim).create(variable, shape, chunks)
    direct, plain = Chunks.of(reader.path(variable.path)), zarr.open_array(reader.path(variable.path))
    assert direct.write(..., values)
    assert_array_equal(plain[...], values)
    assert not direct.write(slice(1, 2) if chunks[0] > 1 else (0, 1), 0)
    plain[...] = values = values[::-1] + 3
    for index in [..., (*(ALL,) * (len(shape) - 1), shape[-1] - 1), *(random_index(rng, shape) for _ in range(60))]:
        found = direct.read(index)
        assert_array_equal(found, values[index], strict=True)
        assert found.flags.writeable
    assert direct.read(slice(None, None, 2)) is None
    assert_array_equal(reader.read(variable, slice(None, None, 2)), values[::2])


@pytest.mark.parametrize("kind", [list, np.array, lambda words: np.array(words, object)])
def test_text_too(tmp_path, kind):
    reader, words = Store(str(tmp_path)), ["rs1", "", "Zürich", "北京", "007"]
    with lock.holding(reader) as claim:
        Store(reader.url, claim).put(names.VARIANT, kind(words), (2,))
    direct, plain = Chunks.of(reader.path("variant")), zarr.open_array(reader.path("variant"))
    assert plain[...].tolist() == words
    plain[...] = words[::-1]
    assert direct.read(...).tolist() == words[::-1]
    assert direct.read(np.array([4, 1])).tolist() == ["rs1", "北京"]
    assert direct.read(2).item() == "Zürich"
