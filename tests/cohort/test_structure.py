import logging

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed

import bgsmtr_dask
from bgsmtr_dask.simulation.genotypes import default_genes, gene_layout, simulate_genotypes

MEASURES = ["lh_a", "rh_a", "lh_b", "rh_b"]


def panel(subjects, variants=486, seed=0, shared=0.0):
    """Genotypes in LD, and their genes. Neighbouring subjects are pairs who share this part of their genes."""
    genes = gene_layout(variants, default_genes(variants), seed)
    genotypes = simulate_genotypes(subjects, genes, seed)
    same = (np.random.default_rng(seed).random((subjects // 2, genes[-1] + 1)) < shared)[:, genes]
    genotypes[1::2][same] = genotypes[::2][same]
    return genotypes, genes


def polygenic(genotypes):
    rng = np.random.default_rng(1)
    genetic = genotypes @ rng.normal(size=(genotypes.shape[1], 4))
    return pd.DataFrame(genetic / genetic.std(axis=0) + rng.normal(size=genetic.shape), columns=MEASURES)


def ingested(folder, genotypes, genes, fid=None, columns=None, **settings):
    ids = [f"s{number}" for number in range(len(genotypes))]
    labels = {"iid": ids, "chromosome": 1 + genes % 22, "bp_position": 1 + np.arange(len(genes))}
    to_bed(folder / "g.bed", genotypes, labels | ({} if fid is None else {"fid": fid}))
    polygenic(genotypes).assign(IID=ids, **columns or {}).to_csv(folder / "m.csv", index=False)
    files = {"genotypes": folder / "g.bed", "phenotypes": folder / "m.csv"}
    return bgsmtr_dask.ingest(folder / "cohort", **files, measures=["?h_?"], **settings)


def warning(store):
    return " ".join(bgsmtr_dask.info(store)["warnings"])


def test_relatives_are_warned_of_by_every_command_and_in_the_report(tmp_path, caplog):
    cohort, fit, logger = tmp_path / "cohort", tmp_path / "fit", logging.getLogger("bgsmtr_dask")
    commands = (
        lambda: ingested(tmp_path, *panel(200, shared=0.7)),
        lambda: bgsmtr_dask.tune(cohort, rho=0.5, lambda2=1e4, waic=False),
        lambda: bgsmtr_dask.fit(cohort, fit, model="marginal"),
        lambda: bgsmtr_dask.select(fit),
        lambda: bgsmtr_dask.calibrate(fit, permutations=2),
    )
    logger.addHandler(caplog.handler)
    try:
        for command in commands:
            caplog.clear()
            command()
            assert "--kinship" in caplog.text
    finally:
        logger.removeHandler(caplog.handler)
    bgsmtr_dask.report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("The subjects seem to be related") == 1
    assert "The inflation of the omnibus χ² is" in page


@pytest.mark.parametrize("pcs", [0, 10])
def test_polygenic_signal_ld_and_a_panels_own_components_are_not_taken_for_relatives(tmp_path, pcs):
    cohort = ingested(tmp_path, *panel(600), pcs=pcs)
    facts = bgsmtr_dask.info(bgsmtr_dask.fit(cohort, model="marginal"))
    assert facts["mean_inflation"] > 2
    assert (facts["warnings"], facts["compared_subjects"]) == ([], 600)


NUMBERS = np.arange(120)


@pytest.mark.parametrize(
    ("labels", "warns"),
    [(NUMBERS // 2, True), (0 * NUMBERS, False), (NUMBERS, False), (NUMBERS // 30, False), (NUMBERS.clip(1), False)],
    ids=["pairs", "zeros", "distinct", "sites", "one pair"],
)
def test_family_ids_speak_where_the_genotypes_cannot(tmp_path, labels, warns):
    assert ("share a family ID" in warning(ingested(tmp_path, *panel(120, 10), fid=labels))) == warns


def test_family_ids_are_found_in_a_table_and_follow_quality_control(tmp_path):
    genotypes, genes = panel(120, 10)
    genotypes[:20:2, :5] = -127
    cohort = ingested(tmp_path, genotypes, genes, columns={"rel_family_id": 1 + NUMBERS // 2}, mind=0.1)
    assert "100 of the 110 subjects share a family ID" in warning(cohort)


def test_family_ids_are_overruled_by_genotypes_that_show_no_kinship(tmp_path):
    assert not warning(ingested(tmp_path, *panel(300), fid=np.arange(300) // 2))


def test_a_few_twins_among_many_subjects_are_found_in_a_sample():
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(2, 0.4, (4000, 400)).astype(np.int8)
    genotypes[:500] = genotypes[500:1000]
    facts = bgsmtr_dask.info(bgsmtr_dask.from_arrays(rng.permutation(genotypes), rng.normal(size=(4000, 2))))
    assert facts["compared_subjects"] == 1200
    assert "look like close relatives" in facts["warnings"][0]


def populations(subjects, spread):
    rng, group = np.random.default_rng(0), np.arange(subjects) >= subjects // 2
    return rng.binomial(2, 0.5 + np.outer(group - 0.5, spread * rng.choice([-1, 1], 1000))).astype(np.int8), group


def test_slight_ancestry_is_warned_of_only_if_it_inflates_the_test():
    genotypes, group = populations(600, 0.055)
    noise = np.random.default_rng(1).normal(size=(600, 2))
    assert not warning(bgsmtr_dask.from_arrays(genotypes, noise))
    assert "inflated" in warning(bgsmtr_dask.from_arrays(genotypes, noise + 2 * group[:, None]))


def test_a_pedigree_silences_relatives_and_leaves_ancestry_to_covariates():
    from scipy.sparse import csr_array

    genotypes, group = populations(400, 0.2)
    genotypes[1::2] = genotypes[::2]
    twins, measures = csr_array(np.kron(np.eye(200), np.ones((2, 2)))), polygenic(genotypes)
    assert "Ingest with --pcs" in warning(bgsmtr_dask.from_arrays(genotypes, measures, kinship=twins))
    assert not warning(bgsmtr_dask.from_arrays(genotypes, measures, kinship=twins, covariates=1.0 * group[:, None]))


@pytest.mark.parametrize(
    ("name", "pcs", "warns"),
    [("mice/mice", 0, True), ("populations/1000g", 0, True), ("populations/1000g", 4, False), ("lpa/lpa", 0, False)],
)
def test_real_genomes_warn_only_of_real_structure(shared, tmp_path, name, pcs, warns):
    bed = shared / f"data/{name}.bed"
    ids = pd.Index(open_bed(bed).iid, name="IID")
    pd.DataFrame(np.random.default_rng(0).normal(size=(len(ids), 4)), ids, MEASURES).to_csv(tmp_path / "m.csv")
    assert (
        bool(warning(bgsmtr_dask.ingest(tmp_path / "c", genotypes=bed, phenotypes=tmp_path / "m.csv", pcs=pcs)))
        == warns
    )


def test_real_ld_without_positions_is_not_taken_for_relatives(shared):
    paper = pd.read_csv(shared / "data/bgsmtr-r/genotypes.csv", index_col=0).to_numpy()
    for genotypes in (
        paper,
        np.random.default_rng(0).permutation(paper, axis=1),
        open_bed(shared / "data/eur/EUR.bed").read(),
    ):
        assert not warning(bgsmtr_dask.from_arrays(genotypes, polygenic(np.nan_to_num(genotypes))))
