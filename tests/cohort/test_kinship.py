"""`ingest --kinship`: every source gives the K that PLINK, GEMMA or a textbook gives."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bgsmtr_dask
from bgsmtr_dask.cohort import relationship
from bgsmtr_dask.cohort.inputs import open_files, with_kinship
from bgsmtr_dask.cohort.plan import make_plan
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import kinship as names
from bgsmtr_dask.store.lifecycle import open_store
from tests.cohort.study import FLAGS, Study, said, statistic, tool, warned, write_plink

N, D = 60, 3000
IDS = [f"S{row}" for row in range(N)]
# S0 and S59 are identical twins; S1 and S58, and so on to S9 and S50, are siblings.
TRUE = np.eye(N) + np.fliplr(np.diag(np.r_[1, [0.5] * 9, [0] * 40, [0.5] * 9, 1]))
FRAME = pd.DataFrame(TRUE, IDS, IDS)
PAIRS = [(f"S{row}", f"S{N - 1 - row}", TRUE[row, N - 1 - row]) for row in range(10)]


def write_genome(prefix, calls, ids, chromosomes):
    write_plink(prefix, calls, ids)
    rows = (f"{name}\trs{j}\t0\t{100_000 * (j + 1)}\tA\tG\n" for j, name in enumerate(chromosomes))
    prefix.with_suffix(".bim").write_text("".join(rows))
    return prefix.with_suffix(".bed")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rng = np.random.default_rng(3)
    alleles = rng.random((2, N, D)) < rng.uniform(0.2, 0.5, D)
    for row in range(10):
        alleles[:, N - 1 - row] = np.where(
            rng.random((2, D)) < TRUE[row, N - 1 - row], alleles[:, row], alleles[:, N - 1 - row]
        )
    study = Study.of(tmp_path_factory.mktemp("kinship"), IDS, alleles.sum(axis=0))
    write_genome(study.folder / "g", study.calls, IDS, np.repeat([1, 2, 3], D // 3))
    return study


def grm(calls):
    p = calls.mean(axis=0) / 2
    z = (calls - 2 * p) / np.sqrt(2 * p * (1 - p))
    return z @ z.T / calls.shape[1]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def planned(study, kinship):
    settings, places = IngestSettings(), {flag: [] for flag in FLAGS} | {"phenotypes": [study.folder / "m.csv"]}
    inputs = with_kinship(*open_files([study.folder / "g.bed"], places, settings), kinship, None)[0]
    return make_plan(inputs, settings)


def read(study, kinship):
    return dense(planned(study, kinship).kinship.matrix)


def stored(cohort):
    store = open_store(cohort.attrs["source"])[0]
    left_out = store.read(names.LEFT_OUT) if store.has(names.LEFT_OUT) else None
    return names.RELATIONSHIP.read(store, cohort.sizes["subject"]), left_out


def listing(header, pairs=PAIRS, scale=1.0):
    return header + "\n" + "".join(f"{a},{b},{value * scale}\n" for a, b, value in pairs)


def plink(study, folder, program, flags):
    """In the reverse order of subjects, so that only IDs can match them."""
    write_plink(folder / "r", study.calls[::-1], IDS[::-1])
    tool(program, "--bfile", folder / "r", *flags.split(), "--out", folder / "k")


@pytest.mark.parametrize(
    ("program", "flags", "name"),
    [
        ("plink2", "--make-rel", "k.rel"),
        ("plink2", "--make-rel square zs", "k.rel.zst"),
        ("plink2", "--make-rel square0", "k.rel.id"),
        ("plink2", "--make-rel bin", "k.rel.bin"),
        ("plink2", "--make-rel triangle bin4", "k"),
        ("plink2", "--make-grm-bin", "k.grm.N.bin"),
        ("plink2", "--make-grm-list", "k.grm"),
        ("plink1.9", "--make-grm-gz --memory 700", "k.grm.gz"),
    ],
)
def test_plinks_relationship_files_are_read_whole_or_as_blocks(study, tmp_path, monkeypatch, program, flags, name):
    plink(study, tmp_path, program, flags)
    expected = grm(study.calls)
    np.testing.assert_allclose(read(study, tmp_path / name), expected, atol=1e-5)
    monkeypatch.setattr(names, "MOST_DENSE_SUBJECTS", N - 1)
    blocks = planned(study, tmp_path / name).kinship.matrix
    np.testing.assert_allclose(blocks.toarray(), expected * (expected > 0.05), atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("-table", "k.kin0"),
        ("", "k.king"),
        (" square0", "k.king"),
        (" triangle bin4", "k.king.bin"),
        (" square bin", "k"),
    ],
)
def test_plinks_kinship_is_doubled(study, tmp_path, flags, name):
    plink(study, tmp_path, "plink2", "--make-king" + flags)
    plan = planned(study, tmp_path / name)
    np.testing.assert_allclose(dense(plan.kinship.matrix)[TRUE > 0], TRUE[TRUE > 0], atol=0.08)
    assert "kinship, and doubled" in said(plan)
    assert "1 identical, 9 of the first degree and 0 of the second" in said(plan)


def test_gemmas_matrices_are_in_the_genotypes_order_and_scaled(study, tmp_path):
    shutil.copy(study.folder / "g.bed", tmp_path), shutil.copy(study.folder / "g.bim", tmp_path)
    (tmp_path / "g.fam").write_text((study.folder / "g.fam").read_text().replace("-9", "1"))
    for kind in (1, 2):
        tool("gemma", "-bfile", tmp_path / "g", "-gk", kind, "-outdir", tmp_path, "-o", "k")
    centred = study.calls - study.calls.mean(axis=0)
    np.testing.assert_allclose(
        read(study, tmp_path / "k.cXX.txt"), centred @ centred.T * N / (centred**2).sum(), atol=1e-6
    )
    scaled = centred / centred.std(axis=0)
    np.testing.assert_allclose(read(study, tmp_path / "k.sXX.txt"), scaled @ scaled.T / D, atol=1e-6)
    np.savetxt(tmp_path / "short.txt", TRUE[1:, 1:])
    with pytest.raises(BgsmtrError, match="no IDs and 59 rows"):
        planned(study, tmp_path / "short.txt")


def test_kings_pairs_within_families_are_not_missed(study, tmp_path):
    between = "".join(f"{a}\t{a}\t{b}\t{b}\t9\t0.1\t0\t{value / 2}\n" for a, b, value in PAIRS[:4])
    (tmp_path / "k.kin0").write_text("FID1\tID1\tFID2\tID2\tN_SNP\tHetHet\tIBS0\tKinship\n" + between)
    assert "one is absent" in warned(planned(study, tmp_path / "k.kin0"))
    within = "".join(f"{a}\t{a}\t{b}\t9\t1\t0\t0.1\t0\t{value / 2}\t1\n" for a, b, value in PAIRS[4:])
    text = "FID\tID1\tID2\tN_SNP\tZ0\tPhi\tHetHet\tIBS0\tKinship\tError\n" + within
    (tmp_path / "k.kin.gz").write_bytes(gzip.compress(text.encode()))
    for name in ("k.kin0", "k.kin.gz"):
        np.testing.assert_array_equal(read(study, tmp_path / name), TRUE)


def test_tables_of_every_layout_give_the_same_matrix(study, tmp_path):
    mixed = FRAME.iloc[::-1, np.roll(np.arange(N), 7)]
    texts = [
        mixed.to_csv(),
        (mixed / 2).to_csv(sep=";", decimal=","),
        mixed.to_csv(sep=" ", index_label=False),
        FRAME.to_csv(index=False),
        pd.concat({"F": FRAME}, names=["FID", "IID"]).to_csv(),
        listing("ID1,ID2,kinship", [*PAIRS, ("Total", "", 5.5)], scale=0.5),
        listing("a,b,relationship", [*PAIRS, ("S20", "S21", 0.04), ("S20", "other", 0.5), ("S58", "S1", 0.5)]),
        listing("ID1,ID2,kinship"),
        listing("", [*PAIRS, ("S3", "S3", 1)], scale=0.5),
    ]
    for text in texts:
        np.testing.assert_array_equal(read(study, study.file("k.txt", text)), TRUE, text[:60])
    (tmp_path / "k.grm.id").write_text("".join(f"0\t{name}\n" for name in IDS))
    (tmp_path / "k.grm.sp").write_text("".join(f"{i}\t{j}\t{TRUE[i, j]}\n" for i, j in np.argwhere(np.tril(TRUE))))
    for given in (tmp_path / "k.grm.sp", mixed, TRUE / 2, sparse.csr_array(TRUE)):
        np.testing.assert_array_equal(read(study, given), TRUE)


def changed(row, column, value):
    frame = FRAME.copy()
    frame.iloc[row, column] = value
    return frame.to_csv()


@pytest.mark.parametrize("most", [N, N - 1])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(2, 5, 0.3), "not symmetric.*S2 has 0.3 with S5"),
        (changed(2, 5, np.nan), "nan for S2 and S5"),
        (changed(2, 2, 0), "diagonal, for S2"),
        (FRAME.rename(index={"S1": "S2"}, columns={"S1": "S2"}).to_csv(), "one row and one column.*S2"),
        (FRAME.iloc[:-1].to_csv(), "one row and one column.*S59"),
        (listing("ID1,ID2,value", PAIRS[1:]), "kinship .0.25 for siblings. or relationship"),
        (listing("ID1,ID2,r", [*PAIRS, ("S58", "S1", 0.2)]), "both 0.5 and 0.2 for S1 and S58"),
        (listing("ID1,ID2,r", [("a", "b", 0.5)]), "shares no subject ID"),
        (listing("ID1,ID2,r", scale=100), "not percentages"),
        ("ID,mother,father\nS1,S2,0\nS2,S1,0\n", "own ancestor"),
        ("ID,mother,father\nS1,a,b\nS2,a,b\nS1,c,b\n", "line 4.*S1 is repeated"),
        ("ID,family,zygosity\nS1,a,1\nS2,a,1\nS3,b,0\n", "zygosity 1 is unclear"),
        ("FID,IID,age\n0,S1,3\n0,S2,4\n", "nobody in it is related"),
        ("FID,IID\n" + "".join(f"site,{name}\n" for name in IDS), "too many to take as siblings"),
        ("ID,age\nS1,3\n", "do not say who is related"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_faulty_file_is_refused_before_genotypes_are_read(study, monkeypatch, most, text, message):
    monkeypatch.setattr(names, "MOST_DENSE_SUBJECTS", most)
    with pytest.raises(BgsmtrError, match=message):
        planned(study, study.file("bad.csv", text))


def test_subjects_whom_a_matrix_lacks_are_dropped_and_named(study):
    plan = planned(study, FRAME.iloc[2:, 2:])
    assert plan.subjects.tolist() == IDS[2:]
    assert "2 dropped, not in kinship: S0, S1" in said(plan)
    np.testing.assert_array_equal(plan.kinship.matrix, TRUE[2:, 2:])


def test_chance_estimates_do_not_chain_everybody_into_one_family(study):
    chain = [(f"S{row}", f"S{row + 1}", 0.07) for row in range(N - 1)]
    plan = planned(study, study.file("chain.csv", listing("ID1,ID2,relationship", PAIRS + chain)))
    np.testing.assert_array_equal(plan.kinship.matrix.toarray(), TRUE)
    assert "59 pairs taken as unrelated" in warned(plan)


def related(study, name, text):
    plan = planned(study, study.file(name, text))
    matrix = sparse.triu(plan.kinship.matrix - sparse.eye_array(N)).tocoo()
    return {(i, j): value for i, j, value in zip(matrix.row, matrix.col, matrix.data, strict=True) if value}, said(plan)


def test_a_pedigree_of_generations_gives_the_textbook_relationships(study):
    # S0 and S1 are identical. Their children S2 and S3 are as half-siblings, and S4 is the child of those two.
    text = "ID,father,mother,mztwin\nS4,S2,S3,\nS2,S0,w,\nS3,S1,v,\nS0,f,m,a\nS1,f,m,a\nS5,f,other,\n"
    expected = {(0, 1): 1, (2, 3): 0.25, (4, 4): 0.125, (2, 4): 0.625, (3, 4): 0.625}
    expected |= {(i, j): 0.5 for i in (0, 1) for j in (2, 3, 4)} | {(i, 5): 0.25 if i < 2 else 0.125 for i in range(5)}
    assert related(study, "p.csv", text)[0] == expected
    fam = "A S0 1 2 0 -9\nA S1 1 2 0 -9\nA 1 0 0 1 -9\nB S2 1 2 0 -9\nB S3 1 3 0 -9\nB 1 0 0 1 -9\n"
    assert related(study, "p.txt", "ID FID MID\nS0 f m\nS1 f other\n")[0] == {(0, 1): 0.25}
    assert related(study, "p.fam", fam)[0] == {(0, 1): 0.5, (2, 3): 0.25}


def test_hcp_and_abcd_tables_give_their_twins(study):
    hcp = (
        "Subject,Age_in_Yrs,ZygositySR,ZygosityGT,Family_ID,Mother_ID,Father_ID\n"
        "S0,22,NotMZ,MZ,1_2_3,1,2\nS1,22,NotMZ,MZ,1_2_3,1,2\nS2,25,NotTwin, ,1_2_3,1,3\n"
        "S3,30,MZ,DZ,4_5,4,5\nS4,30,MZ,DZ,4_5,4,5\nS5,28,MZ, ,6_7,6,7\nS6,28,MZ, ,6_7,6,7\n"
    )
    assert related(study, "hcp.csv", hcp)[0] == {(0, 1): 1, (0, 2): 0.25, (1, 2): 0.25, (3, 4): 0.5, (5, 6): 1}
    abcd = (
        "src_subject_id,eventname,rel_family_id,rel_group_id,genetic_zygosity_status_1,genetic_zygosity_status_2\n"
        "S0,base,7,1,2,1\nS1,base,7,1,1,2\nS2,base,7,1,2,2\nS0,later,,,,\nS3,base,8,1,,\nS4,base,8,1,,\nS5,base,9,1,,\n"
    )
    pairs, account = related(study, "abcd.csv", abcd)
    assert pairs == {(0, 1): 1, (0, 2): 0.5, (1, 2): 0.5, (3, 4): 0.5}
    assert "2 twins of unknown zygosity, taken as not identical: S3, S4" in account


def test_own_genotypes_give_plinks_matrix_and_qc_keeps_relatives(study, tmp_path):
    calls = np.where(np.random.default_rng(0).random((N, D)) < 0.005, -1, study.calls)
    calls[:, 5], chromosomes = np.arange(N) == 3, np.repeat(["1", "2", "X"], D // 3)
    path = write_genome(tmp_path / "g", calls, IDS, chromosomes)
    cohort = study.ingest(genotypes=path, kinship="genotypes", qc=True, maf=0, geno=1, hwe=0)
    tool(
        "plink2",
        "--bfile",
        tmp_path / "g",
        "--autosome",
        "--maf",
        0.01,
        "--make-rel",
        "meanimpute",
        "bin",
        "--out",
        tmp_path / "k",
    )
    matrix, left_out = stored(cohort)
    np.testing.assert_allclose(matrix, np.fromfile(tmp_path / "k.rel.bin").reshape(N, N), atol=1e-5)
    np.testing.assert_array_equal(left_out, np.repeat([0, 1, -1], D // 3))
    assert "may describe local LD and not relatives" in warned(cohort)


def test_a_panel_and_its_flanks_are_left_out_of_a_k_from_another_file(study, tmp_path):
    other = write_genome(tmp_path / "all", study.calls[:0:-1], IDS[:0:-1], np.repeat([1, 2, 3], D // 3))
    tool("plink2", "--bfile", tmp_path / "all", "--export", "vcf", "id-paste=iid", "--out", tmp_path / "all")
    panel = study.file("panel.txt", "rs100 rs101 rs102")
    for kinship in (other, tmp_path / "all.vcf"):
        cohort = study.ingest(kinship=kinship, extract=panel, pcs=1)
        matrix, left_out = stored(cohort)
        expected = grm(np.delete(study.calls[1:], np.s_[90:113], axis=1))
        np.testing.assert_allclose(matrix, expected, atol=1e-5)
        assert abs(cohort["covariates"].values[:, 0] @ np.linalg.eigh(expected)[1][:, -1]) == pytest.approx(1)
        assert left_out is None
        assert not (study.folder / cohort.attrs["source"] / names.WORK_FOLDER).exists()


def test_another_file_that_overlaps_is_left_out_by_chromosome_or_by_run(study, tmp_path, monkeypatch):
    other = write_genome(tmp_path / "two", study.calls[:, :2000], IDS, np.repeat([1, 2], 1000))
    np.testing.assert_array_equal(stored(study.ingest(kinship=other))[1], np.repeat([0, 1, -1], 1000))
    monkeypatch.setattr(relationship, "RUNS", 2)
    other = write_genome(tmp_path / "one", study.calls[:, :800], IDS, [1] * 800)
    np.testing.assert_array_equal(stored(study.ingest(kinship=other))[1], np.repeat([0, 1, -1], [400, 600, 2000]))


def test_many_subjects_get_family_blocks_and_components(study, monkeypatch):
    monkeypatch.setattr(names, "MOST_DENSE_SUBJECTS", N - 1)
    cohort = study.ingest(kinship="genotypes")
    matrix, left_out = stored(cohort)
    np.testing.assert_allclose(matrix.toarray(), TRUE, atol=0.08)
    assert (matrix.nnz, left_out, cohort.sizes["covariate"]) == (N + 20, None, 10)


def test_a_stopped_ingest_goes_on_with_the_chromosomes_that_are_left(study, monkeypatch):
    write, numbers = relationship._write_terms, []

    def stop_once(task, *rest):
        numbers.append(task[0])
        if numbers == [0, 1]:
            raise BgsmtrError("stopped")
        write(task, *rest)

    monkeypatch.setattr(relationship, "_write_terms", stop_once)
    with pytest.raises(BgsmtrError, match="stopped"):
        study.ingest("stopped", kinship="genotypes")
    np.testing.assert_allclose(stored(study.ingest("stopped", kinship="genotypes"))[0], grm(study.calls), atol=1e-5)
    assert numbers == [0, 1, 1, 2]


def test_very_many_variants_are_thinned_evenly(study, monkeypatch):
    monkeypatch.setattr(relationship, "_ENOUGH_VARIANTS", 1000)
    monkeypatch.setattr(relationship, "_CHEAP_FLOPS", 0)
    cohort = study.ingest(kinship="genotypes")
    np.testing.assert_allclose(stored(cohort)[0], grm(study.calls[:, ::3]), atol=1e-5)
    assert "1,000, evenly spaced, of the 3,000" in said(cohort)


@pytest.mark.parametrize("weighted", [False, True])
def test_putting_families_first_changes_no_statistic(study, weighted):
    rng = np.random.default_rng(1)
    given = {"covariates": rng.normal(size=(N, 2)), "kinship": sparse.csr_array(TRUE)}
    given["weights"] = rng.uniform(1, 2, N) if weighted else None
    whole, chunked = (
        bgsmtr_dask.from_arrays(study.calls[:, :20], study.measures, subjects=IDS, chunks=chunks, **given)
        for chunks in (None, (15, 20))
    )
    assert chunked["subject"].values[:4].tolist() == ["S0", "S59", "S1", "S58"]
    for name in "GHT":
        np.testing.assert_allclose(statistic(chunked, name), statistic(whole, name), atol=1e-4)


def test_an_explicit_cutoff_drops_relatives_and_a_changed_file_is_another_cohort(study):
    given = {"kinship": study.file("pairs.csv", listing("ID1,ID2,r")), "king_cutoff": 0.4}
    cohort = study.ingest("cut", **given)
    kept = cohort["subject"].values
    assert len(kept) == N - 1
    np.testing.assert_array_equal(stored(cohort)[0].toarray(), FRAME.loc[kept, kept])
    study.file("pairs.csv", listing("ID1,ID2,r", PAIRS[1:]))
    with pytest.raises(BgsmtrError, match="kinship"):
        study.ingest("cut", **given)
