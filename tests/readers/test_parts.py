"""Files that are read in parts: each record once, whatever the borders, and from where a run stopped."""

import gzip

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort import staging
from bgsmtr_dask.readers.genotypes import bgen, source, variant_calls, vcz
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.genotypes.source import Part, as_dosages
from tests.cohort.study import Study, to_vcz, tool
from tests.readers.genotype_files import bgzip, blocks_of, read, staged, vcf_with

SUBJECTS, VARIANTS = 11, 30
ROWS = np.arange(SUBJECTS)
NAMES = [f"rs{column}" for column in range(VARIANTS)]
SPLIT = ["g.vcf", "g.vcf.gz", "g.bcf", "plain.bcf", "g.bgen", "g.vcz"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Compressed in blocks that are shorter than a record, so that borders fall everywhere."""
    calls = np.random.default_rng(0).choice([0, 1, 2, -1], (SUBJECTS, VARIANTS), p=[0.4, 0.3, 0.2, 0.1])
    study = Study.of(tmp_path_factory.mktemp("parts"), calls=calls)
    folder, words = study.folder, np.array(["0/0", "0/1", "1/1", "./."])[calls.T]
    records = (f"1 {j + 1} rs{j} G A{'T' * (j % 7)} . GT {' '.join(column)}" for j, column in enumerate(words))
    vcf = vcf_with(folder / "g.vcf", study.ids, *records)
    tool("bcftools", "view", "-Ob", "-o", folder / "g.bcf", vcf)
    binary = study.file("plain.bcf", gzip.decompress((folder / "g.bcf").read_bytes())).read_bytes()
    study.file("g.bcf", bgzip(binary, 47))
    study.file("g.vcf.gz", bgzip(vcf.read_bytes(), 47))
    study.file("whole.vcf.gz", gzip.compress(vcf.read_bytes()))
    for export in (["bgen-1.2", "ref-first"], ["Av"]):
        tool("plink2", "--vcf", vcf, "--export", *export, "--out", folder / "g")
    to_vcz(vcf, variants_chunk_size=4)
    return study


def in_parts_of(values, monkeypatch):
    for module in (variant_calls, bgen, vcz):
        monkeypatch.setattr(module, "PART_VALUES", values)


def calls_in(blocks):
    return np.nan_to_num(np.hstack([as_dosages(block.values) for block in blocks]), nan=-1)


@pytest.mark.parametrize("name", SPLIT)
@pytest.mark.parametrize("values", [3, 23, 100])
def test_the_parts_hold_each_variant_once(study, monkeypatch, name, values):
    in_parts_of(values, monkeypatch)
    opened = open_genotypes(study.folder / name)
    blocks = blocks_of(opened, ROWS)
    assert len(blocks) >= 3
    assert [variant.id for block in blocks for variant in block.variants] == NAMES
    assert_array_equal(calls_in(blocks), study.calls)
    assert not opened.notes


@pytest.mark.parametrize("name", SPLIT[:4])
def test_a_border_at_any_byte_loses_and_repeats_nothing(study, name):
    stream, size = open_genotypes(study.folder / name).stream, (study.folder / name).stat().st_size
    for border in range(size - 200, size + 1):
        seen = []
        for part in (Part(size - 500, border), Part(border, None)):
            list(stream.blocks(ROWS, seen.append, part))
        assert len(seen) >= 2
        assert [variant.id for variant in seen] == NAMES[-len(seen) :]


def test_a_file_that_cannot_be_split_says_what_would_help(study, monkeypatch):
    in_parts_of(3, monkeypatch)
    opened = open_genotypes(study.folder / "whole.vcf.gz")
    assert_array_equal(calls_in(blocks_of(opened, ROWS)), study.calls)
    assert "one worker reads it" in opened.notes[0]
    assert "bgzip" in opened.notes[0]


def test_a_lost_block_of_a_bcf_is_not_stepped_over(study, monkeypatch):
    in_parts_of(3, monkeypatch)
    content = (study.folder / "plain.bcf").read_bytes()
    for at in range(len(content) - 400, len(content) - 300, 19):
        with pytest.raises(BgsmtrError, match=r"lost\.bcf"):
            read(study.file("lost.bcf", bgzip(content[:at] + content[at + 47 :], 47)))


@pytest.mark.parametrize("name", [*SPLIT, "whole.vcf.gz", "g.traw"])
def test_a_stopped_part_goes_on_without_parsing_a_record_twice(study, monkeypatch, tmp_path, name):
    monkeypatch.setattr(source, "BLOCK_VALUES", 12 * SUBJECTS)
    put, asked, puts = staging.put_block, [], []

    def put_or_stop(*arguments):
        puts.append(len(asked))
        if len(puts) == 2:
            raise KeyboardInterrupt
        return put(*arguments)

    def wanted(variant):
        asked.append(variant.id)
        return variant.id != "rs3"

    monkeypatch.setattr(staging, "put_block", put_or_stop)
    with pytest.raises(KeyboardInterrupt):
        staged(tmp_path / "store", study.folder / name, wanted)
    asked.clear()
    values, variants, account = staged(tmp_path / "store", study.folder / name, wanted)
    assert asked == NAMES[13:]
    assert [variant.id for variant in variants] == NAMES[:3] + NAMES[4:]
    values = 2 - values if name == "g.traw" else values
    assert_array_equal(np.nan_to_num(values, nan=-1), np.delete(study.calls, 3, axis=1))
    assert account.details["variants"] == {"read": VARIANTS, "picked": VARIANTS - 1}


def test_staged_dosages_come_back_to_the_last_bit(tmp_path, monkeypatch):
    """Each block is kept in the narrowest form that is exact."""
    monkeypatch.setattr(source, "BLOCK_VALUES", 2 * 40)
    rng = np.random.default_rng(0)
    grids = np.repeat([1, 255, 1000, 10_000, 65535], 2)[:, None]
    doses = (rng.integers(0, 2 * grids + 1, (10, 50)) / grids).astype(np.float32)
    doses[rng.random(doses.shape) < 0.1] = np.nan
    records = (f"1 {j + 1} . G A . DS {' '.join(f'{dose:.9g}' for dose in own)}" for j, own in enumerate(doses))
    rows = rng.permutation(50)[:40]
    values = staged(tmp_path / "store", vcf_with(tmp_path / "g.vcf", map(str, range(50)), *records), rows=rows)[0]
    assert_array_equal(values, doses.T[rows])


@pytest.mark.slow
def test_workers_give_the_cohort_of_one_process(study, client):
    """Large enough for several parts, which the workers find for themselves."""
    padding = "AA=" + "N" * 1_500_000
    lines = [line.split("\t") for line in (study.folder / "g.vcf").read_text().splitlines()]
    text = "".join("\t".join(row if row[0][0] == "#" else [*row[:7], padding, *row[8:]]) + "\n" for row in lines)
    path = study.file("long.vcf.gz", bgzip(text.encode(), 65280))
    assert len(open_genotypes(path).stream.parts()) > 1
    cohort = study.ingest(genotypes=path, scheduler=client.scheduler.address)
    xr.testing.assert_equal(cohort, study.ingest(genotypes=study.folder / "g.vcf"))
    assert_array_equal(cohort.genotypes, study.calls)
