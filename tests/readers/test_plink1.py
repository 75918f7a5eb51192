import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.genotypes import plink1
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from tests.cohort.study import Study, details, tool, write_plink


@pytest.mark.parametrize("subjects", [1, 30, 64, 203])
def test_any_subjects_at_any_variants_are_read_and_counted(tmp_path, monkeypatch, subjects):
    monkeypatch.setattr(plink1, "_MOST_MAPPED", 200)
    monkeypatch.setattr(plink1, "_LINES", 7)
    rng = np.random.default_rng(subjects)
    calls = rng.integers(-1, 3, (subjects, 40)).astype(np.int8)
    source = open_genotypes(write_plink(tmp_path / "g", calls, [f"S{row}" for row in range(subjects)]))
    assert [variant.position for variant in source.variants] == list(range(100, 500, 10))
    for _ in range(20):
        low = rng.integers(subjects)
        run, columns = np.arange(low, rng.integers(low, subjects) + 1), np.unique(rng.integers(0, 40, 25))
        for rows in (run, rng.permutation(subjects)[: len(run)]):
            wanted = calls[np.ix_(rows, columns)]
            assert_array_equal(source.matrix.read(rows, columns), wanted, strict=True)
            assert_array_equal(source.matrix.count(rows, columns), [(wanted == k).sum(axis=0) for k in range(3)])


def edited(study, ending, edit):
    path = study.folder / f"g.{ending}"
    path.write_text(edit(path.read_text()))
    return study


@pytest.mark.parametrize(
    ("ending", "edit"),
    [
        ("bim", lambda text: text.replace("\t0\t", "\t")),
        ("bim", lambda text: "# by hand\n" + text.replace("\n", " further 12\r\n")),
        ("bim", lambda text: "#CHROM ID CM POS REF ALT\n" + text),
        ("bim", lambda text: text.replace("110", "110.0").replace("120", "+120").replace("130", "-130")),
        ("fam", lambda text: "#FID IID PAT MAT SEX PHENO1\n" + text),
        ("fam", lambda text: "# by hand\n" + text.replace("\n", " 1.5 2\n")),
    ],
)
def test_a_bim_or_fam_is_read_as_plink_reads_it(tmp_path, ending, edit):
    study = edited(Study.of(tmp_path), ending, edit)
    tool("plink2", "--bfile", tmp_path / "g", "--make-bed", "--out", tmp_path / "plink")
    bim, source = pd.read_csv(tmp_path / "plink.bim", sep="\t", header=None), open_genotypes(tmp_path / "g")
    found = [(v.id, v.position, v.effect_allele, v.other_allele) for v in source.variants if v.position >= 0]
    assert found == list(bim[[1, 3, 4, 5]].itertuples(index=False, name=None))
    assert source.subjects == study.ids


def test_a_position_may_have_an_exponent_and_a_negative_one_excludes(tmp_path):
    study = edited(Study.of(tmp_path), "bim", lambda text: text.replace("120", "-120").replace("150", "1.5e+05"))
    cohort = study.ingest()
    assert cohort.position.values.tolist() == [100, 110, 130, 140, 150_000]
    assert_array_equal(cohort.genotypes, np.delete(study.calls, 2, axis=1))
    assert details(cohort)["variants"]["negative_position"] == ["rs2"]


@pytest.mark.parametrize(
    ("ending", "edit", "cause"),
    [
        ("bim", lambda text: text.replace("rs2\t0", "rs2"), "line 3 has 5 fields, and not 6"),
        ("bim", lambda text: text.replace("rs0\t0", "rs0"), "line 2 has 6 fields, and not 5"),
        ("bim", lambda text: text.replace("rs2\t0", "rs 2 0"), "line 3 has 7 fields"),
        ("bim", lambda text: text.replace("120", "NA"), "the position of rs2 is 'NA'"),
        ("bim", lambda text: text.replace("120", "1e999"), "the position of rs2"),
        ("bim", lambda text: "#CHROM ID CM BP ALT REF\n" + text, "header has no POS"),
        ("fam", lambda text: text.replace(" -9", ""), "line 1 has 5 fields, and not 6: FID, IID"),
    ],
)
def test_fields_that_could_be_misread_are_refused(tmp_path, ending, edit, cause):
    edited(Study.of(tmp_path), ending, edit)
    with pytest.raises(BgsmtrError, match=f"g.{ending}.*{cause}"):
        open_genotypes(tmp_path / "g.bed")
