"""A damaged store gives an error, and never other numbers."""

import shutil

import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.lifecycle import open_store


def flip_a_bit(chunk):
    content = bytearray(chunk.read_bytes())
    content[len(content) * 3 // 4] ^= 1
    chunk.write_bytes(content)


HARMS = {
    "lost": lambda chunk: chunk.unlink(),
    "emptied": lambda chunk: chunk.write_bytes(b""),
    "cut short": lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-9]),
    "zeroed": lambda chunk: chunk.write_bytes(bytes(chunk.stat().st_size)),
    "one bit": flip_a_bit,
    "metadata cut short": lambda chunk: (chunk.parents[2] / "zarr.json").write_text('{"shape": ['),
    "array lost": lambda chunk: shutil.rmtree(chunk.parents[2]),
}


@pytest.mark.parametrize("harm", HARMS)
def test_damage_is_found_whatever_the_compression(cohort, harm):
    store = open_store(cohort)[0]
    for variable in (names.CALLS, names.PHENOTYPES, names.CROSS):
        HARMS[harm](cohort / variable.path / "c/0/0")
        with pytest.raises(BgsmtrError, match=f"{variable.path}.*Copy the store again"):
            store.read(variable)


@pytest.mark.parametrize("harm", ["lost", "one bit"])
def test_lazy_arrays_and_commands_find_it_too(cohort, tmp_path, harm):
    fit = bgsmtr_dask.fit(cohort, tmp_path / "fit", method="vb")
    HARMS[harm](tmp_path / "fit/summary/mean/c/0/0")
    with pytest.raises(ValueError, match=r"lacks the chunk|checksum"):
        fit["summary/mean"].compute()
    with pytest.raises(BgsmtrError, match="summary/mean"):
        bgsmtr_dask.summary(tmp_path / "fit", tmp_path / "summary.csv")
    assert not list(tmp_path.glob("summary.csv*"))


def test_damaged_labels_are_found_on_opening(cohort):
    HARMS["cut short"](cohort / "variant/c/0")
    with pytest.raises(BgsmtrError, match="is damaged"):
        bgsmtr_dask.open_cohort(cohort)
