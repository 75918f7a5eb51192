"""Heritability against a dense REML, against the truth of simulations, and against GEMMA."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from bgsmtr_dask.maths.genetics.heritability import estimate

needs_gemma = pytest.mark.skipif(not shutil.which("gemma"), reason="GEMMA is not installed")
GENETIC, NOISE = np.array([[0.6, 0.3], [0.3, 0.4]]), np.array([[0.4, 0.1], [0.1, 0.6]])


def twins(pairs):
    """Half of them identical."""
    return block_diag(*([[1, r], [r, 1]] for r in np.resize([1, 0.5], pairs)))


def drawn(kinship, rng, pairs=1, genetic=GENETIC):
    values, vectors = np.linalg.eigh(kinship)
    parts = rng.standard_normal((2, pairs, len(kinship), 2))
    shared = vectors * np.sqrt(values.clip(0)) @ parts[0] @ np.linalg.cholesky(genetic).T
    return np.hstack(shared + parts[1] @ np.linalg.cholesky(NOISE).T)


def cohort_of(measures, kinship, **more):
    counts = np.random.default_rng(0).integers(0, 3, (len(measures), 4))
    return bgsmtr_dask.from_arrays(counts, measures, kinship=kinship, **more)


def dense_reml(measures, kinship, covariates):
    """V_g and V_e."""
    (n, c), lower = measures.shape, np.tril_indices(measures.shape[1])
    design, values = np.kron(np.eye(c), covariates), measures.T.ravel()

    def matrices(entries):
        roots = np.zeros((2, c, c))
        roots[:, *lower] = entries.reshape(2, -1)
        return roots @ roots.mT

    def loss(entries):
        genetic, noise = matrices(entries)
        covariance = np.kron(genetic, kinship) + np.kron(noise, np.eye(n))
        solved = np.linalg.solve(covariance, np.column_stack([design, values]))
        products = np.column_stack([design, values]).T @ solved
        fixed = np.linalg.slogdet(products[:-1, :-1])[1]
        return np.linalg.slogdet(covariance)[1] + fixed + 1 / np.linalg.inv(products)[-1, -1]

    return matrices(minimize(loss, np.tile(0.7 * np.eye(c)[lower], 2), tol=1e-4).x)


def test_the_estimates_are_those_of_a_dense_reml():
    rng, kinship = np.random.default_rng(3), twins(60)
    age = rng.normal(size=(120, 1))
    measures, covariates = drawn(kinship, rng, genetic=2 * GENETIC) + age, np.column_stack([np.ones(120), age])
    table = bgsmtr_dask.heritability(cohort_of(measures, kinship, covariates=pd.DataFrame({"age": age[:, 0]})))
    for side in range(2):
        genetic, noise = dense_reml(measures[:, [side]], kinship, covariates).ravel()
        genetic *= np.diag(kinship).mean() - kinship.mean()
        assert table["h2"][side] == pytest.approx(genetic / (genetic + noise), abs=1e-4)
    genetic = dense_reml(measures, kinship, covariates)[0]
    np.testing.assert_allclose(table["rg_sides"], genetic[0, 1] / np.sqrt(np.diag(genetic).prod()), atol=2e-4)


def test_the_intervals_cover_the_truth_at_their_level():
    rng, eigenvalues, pairs = np.random.default_rng(0), np.resize([2, 0, 1.5, 0.5], 1200), 150
    basis = np.linalg.qr(rng.normal(size=(1200, 2)))[0]
    found = estimate(eigenvalues, drawn(np.diag(eigenvalues), rng, pairs), basis, pairs, 1)
    for errors in ((found.h2 - np.resize([0.6, 0.4], 300)) / found.h2_se, (found.rg - 0.3 / 0.24**0.5) / found.rg_se):
        assert (np.abs(errors) < 1.96).mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / len(errors)))
        assert errors.std() == pytest.approx(1, abs=3 / np.sqrt(2 * len(errors)))


def gemma(folder, *arguments):
    """Its log."""
    subprocess.run(["gemma", *map(str, arguments), "-o", "out"], cwd=folder, check=True, capture_output=True)
    return (folder / "output" / "out.log.txt").read_text()


def pve(log):
    return [float(re.search(rf"{name} in the null model = (\S+)", log)[1]) for name in ("pve estimate", r"se\(pve\)")]


@needs_gemma
def test_the_estimates_are_gemmas_where_the_matrix_is_neither_centred_nor_of_unit_diagonal(tmp_path):
    rng, kinship = np.random.default_rng(1), 0.85 * twins(200) + 0.05
    measures = drawn(kinship, rng)
    np.savetxt(tmp_path / "k", kinship)
    np.savetxt(tmp_path / "y", measures)
    (tmp_path / "g").write_text(f"rs1, A, T, {', '.join(map(str, rng.integers(0, 3, 400)))}\n")
    files, table = ("-g", "g", "-p", "y", "-k", "k", "-lmm"), bgsmtr_dask.heritability(cohort_of(measures, kinship))
    for side in range(2):
        h2, error = pve(gemma(tmp_path, *files, "-n", side + 1))
        assert table["h2"][side] == pytest.approx(h2, abs=1e-4)
        assert table["h2_se"][side] == pytest.approx(error, rel=0.05)  # its information is the observed one
    lines = gemma(tmp_path, *files, "-n", 1, 2).split("REMLE estimate for Vg in the null model:")[1]
    left, shared, right = map(float, lines.split()[:3])
    assert table["rg_sides"][0] == pytest.approx(shared / np.sqrt(left * right), abs=2e-3)


@needs_gemma
@pytest.mark.slow
def test_each_heritability_of_the_mice_is_near_gemmas_with_its_own_matrix(shared, tmp_path):
    mice = shared / "data" / "mice"
    files = {"genotypes": mice / "mice.bed", "phenotypes": mice / "traits.csv", "covariates": mice / "covariates.csv"}
    cohort = bgsmtr_dask.ingest(tmp_path / "cohort", **files, adjust="sex", kinship="genotypes")
    table = bgsmtr_dask.heritability(cohort).set_index("phenotype")
    order = pd.read_csv(mice / "mice.fam", sep=r"\s+", header=None)[1]
    traits, sex = (pd.read_csv(files[name], index_col=0).reindex(order) for name in ("phenotypes", "covariates"))
    traits.to_csv(tmp_path / "y", sep=" ", header=False, index=False, na_rep="NA")
    np.savetxt(tmp_path / "c", np.column_stack([np.ones(len(order)), sex["sex"] == "M"]))
    (tmp_path / "one").write_text((mice / "mice.bim").read_text().split()[1])
    given = "-bfile", mice / "mice", "-p", "y"
    gemma(tmp_path, *given, "-gk")
    assert len(traits.columns) == 13
    for number, trait in enumerate(traits, 1):
        log = gemma(tmp_path, *given, "-c", "c", "-k", "output/out.cXX.txt", "-snps", "one", "-lmm", "-n", number)
        print(trait, table.loc[trait, ["h2", "h2_se"]].tolist(), pve(log))
        assert table["h2"][trait] == pytest.approx(pve(log)[0], abs=0.04)


@pytest.mark.parametrize("related", [0, 3])
def test_too_few_relatives_give_empty_cells(related, caplog):
    kinship = block_diag(np.kron(np.eye(related), np.ones((2, 2))), np.eye(200))
    cohort = cohort_of(drawn(kinship, np.random.default_rng(0), genetic=100 * GENETIC), kinship)
    assert bgsmtr_dask.heritability(cohort).drop(columns="phenotype").isna().all(axis=None)
    assert "Too few subjects are related" in caplog.text
    with pytest.raises(BgsmtrError, match="no heritability to draw"):
        plots.heritability(cohort)


def test_estimates_at_the_ends_are_named_and_give_no_false_correlation(caplog):
    rng, kinship = np.random.default_rng(0), np.kron(np.eye(100), np.ones((2, 2)))
    same, noise = rng.normal(size=(100, 3)).repeat(2, axis=0), 0.5 * rng.normal(size=200)
    unlike, twice = same[:, 1] * np.resize([1, -1], 200) + noise, same[:, 2] + noise
    columns = {"lh_a": same[:, 0], "rh_a": unlike, "lh_b": twice, "rh_b": 2 * twice}
    columns |= {"lh_c": twice, "rh_c": same[:, 2] - noise}
    table = bgsmtr_dask.heritability(cohort_of(pd.DataFrame(columns), kinship))
    np.testing.assert_allclose(table["h2"][:2], [1, 0], atol=1e-3)
    assert table["rg_sides"].isna().tolist() == [True] * 4 + [False] * 2
    assert "h² is 0 or 1 for lh_a, rh_a" in caplog.text
    assert "No genetic correlation is given for a, b" in caplog.text


@pytest.fixture(scope="module")
def related():
    return cohort_of(drawn(twins(200), np.random.default_rng(2), 2), twins(200))


def test_a_slice_has_its_measures_rows_and_half_a_pair_no_correlation(related):
    whole, part = (bgsmtr_dask.heritability(each) for each in (related, related.isel(phenotype=[1, 2, 3])))
    whole.loc[1, ["rg_sides", "rg_sides_se"]] = np.nan
    pd.testing.assert_frame_equal(part, whole.iloc[[2, 3, 1]].reset_index(drop=True), atol=1e-5)


def test_the_command_writes_the_table_and_says_what_counts_as_heritability(related, bgsmtr, tmp_path):
    said = bgsmtr("heritability", related.attrs["source"], "-o", tmp_path / "h2.csv")
    assert "shared home" in said.stderr
    table = pd.read_csv(tmp_path / "h2.csv")
    assert list(table) == ["phenotype", "h2", "h2_se", "rg_sides", "rg_sides_se"]
    pd.testing.assert_frame_equal(table, bgsmtr_dask.heritability(related), atol=1e-5)


def test_a_cohort_without_a_matrix_is_told_the_flag(small):
    with pytest.raises(BgsmtrError, match="--kinship"):
        bgsmtr_dask.heritability(small.cohort)


def test_the_figure_and_the_report_show_the_table(related, tmp_path):
    table, (shares, correlations) = bgsmtr_dask.heritability(related), plots.heritability(related).axes
    np.testing.assert_allclose(np.column_stack([line.get_xdata() for line in shares.lines]).ravel(), table["h2"])
    np.testing.assert_allclose(correlations.lines[0].get_xdata(), table["rg_sides"][::2])
    bgsmtr_dask.report(bgsmtr_dask.fit(related, model="marginal"), tmp_path / "report.html")
    assert f"range from {table['h2'].min():.2f} to {table['h2'].max():.2f}" in (tmp_path / "report.html").read_text()
