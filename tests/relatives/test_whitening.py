"""Every model under a relationship matrix, against dense generalised least squares."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.maths.genetics import mixed_model
from bgsmtr_dask.maths.shrinkage import wang
from bgsmtr_dask.store.kinship import read_shared
from bgsmtr_dask.store.schema import ALL

NAMES = [f"{side}_{region}" for region in "abc" for side in ("Left", "Right")]


def families(rng, n):
    """Twins, three siblings and single people, in no order."""
    blocks = [np.ones((2, 2))] * (n // 8) + [np.eye(3) / 2 + 0.5] * (n // 8)
    order = rng.permutation(n)
    return block_diag(*blocks, np.eye(n - 5 * (n // 8)))[np.ix_(order, order)]


def world(seed, n=120, d=30, dense=False):
    rng = np.random.default_rng(seed)
    kinship = families(rng, n)
    if dense:
        axes = rng.normal(size=(n, 40))
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        kinship = 0.7 * kinship + 0.3 * axes @ axes.T
    values, vectors = np.linalg.eigh(kinship)
    root = vectors * np.sqrt(values.clip(0))
    counts = sum(root @ rng.normal(size=(n, d)) > 0.4 for _ in range(2)).astype(float)
    covariates = rng.normal(size=(n, 2))
    measures = root @ rng.normal(size=(n, 6)) * np.linspace(0.3, 2, 6) + rng.normal(size=(n, 6))
    measures += covariates @ rng.normal(size=(2, 6)) + np.outer(counts[:, 3], rng.normal(size=6))
    counts[rng.random(counts.shape) < 0.02] = np.nan
    filled = np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)
    weights = rng.uniform(0.5, 2, n)
    return SimpleNamespace(**locals())


def shared_matrix(data):
    shared = read_shared(data, data.subjects)
    return shared.pairs + shared.axes @ shared.axes.T


def cohort_of(given, **options):
    kinship = given.kinship if given.dense else csr_array(given.kinship)
    options = {"covariates": given.covariates, "weights": given.weights, "kinship": kinship} | options
    return bgsmtr_dask.from_arrays(given.counts, given.measures, phenotype_names=NAMES, **options)


def metric(kinship, h, covariates, weights):
    """V⁻¹ with the covariates projected out, V, and the design."""
    root = np.sqrt(weights / weights.mean())
    variance = (h * kinship + (1 - h) * np.eye(len(kinship))) / np.outer(root, root)
    inverse, design = np.linalg.inv(variance), np.column_stack([np.ones(len(kinship)), covariates])
    return (
        inverse - inverse @ design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse),
        variance,
        design,
    )


@pytest.fixture(scope="module", params=["blocks", "blocks across chunks", "dense", "wide blocks", "wide dense"])
def case(request):
    given = world(1, d=150 if "wide" in request.param else 30, dense="dense" in request.param)
    given.cohort = cohort_of(given, chunks=(32, 16) if request.param != "blocks" else None)
    given.data = open_data(given.cohort)
    given.h = given.data.kinship.common_h2
    given.metric = metric(given.kinship, given.h, given.covariates, given.weights)[0]
    given.scale = bgsmtr_dask.fit(given.cohort, model="marginal").summary["phenotype_scale"].values
    return given


def test_the_statistics_are_those_of_generalised_least_squares(case):
    x, y, p, data = case.filled, case.measures / case.scale, case.metric, case.data
    root = np.sqrt(case.weights / case.weights.mean())
    genetic = (shared_matrix(data) if case.dense else case.kinship) / np.outer(root, root)
    assert data.kinship.dense_kinship == case.dense
    np.testing.assert_allclose(data.gram(), x.T @ p @ x, atol=1e-8)
    np.testing.assert_allclose(data.squares(), np.diag(x.T @ p @ x), atol=1e-8)
    np.testing.assert_allclose(data.cross(), x.T @ p @ y, atol=1e-8)
    np.testing.assert_allclose(data.total(), y.T @ p @ y, atol=1e-8)
    wanted = data.dof * y.T @ p @ genetic @ p @ y / np.trace(p @ genetic)
    np.testing.assert_allclose(data.null_total(), wanted, atol=1e-7)
    own = data.with_measures(data.adjusted())
    np.testing.assert_allclose(own.null_total(), wanted, atol=1e-7)
    np.testing.assert_allclose(own.cross(), x.T @ p @ y, atol=1e-8)
    np.testing.assert_allclose(data.lower(data.raw()), data.design(), atol=1e-10)


def test_h_maximises_the_restricted_likelihood(case):
    def loss(h):
        p, variance, design = metric(case.kinship, h, case.covariates, case.weights)
        determinants = (variance, design.T @ np.linalg.solve(variance, design), case.measures.T @ p @ case.measures)
        return np.dot([6, 6, case.n - 3], [np.linalg.slogdet(matrix)[1] for matrix in determinants])

    assert case.h == pytest.approx(minimize_scalar(loss, bounds=(0, 0.99), method="bounded").x, abs=1e-4)


@pytest.mark.slow
def test_every_route_gives_the_posterior_of_the_dense_one(case):
    fits = [
        bgsmtr_dask.fit(case.cohort, method="vb", route=route, rho=0.5, lambda2=100).summary
        for route in ("dense", "kernel", "iterative")
    ]
    for other in fits[1:]:
        assert float(abs(other["mean"] - fits[0]["mean"]).max()) < 0.01 * float(fits[0]["sd"].min())
        np.testing.assert_allclose(other["sd"], fits[0]["sd"], rtol=2e-3)


def test_a_prediction_takes_the_covariates_part_from_generalised_least_squares(tmp_path):
    given = world(2, dense=True)
    subjects = pd.Index([f"s{row}" for row in range(given.n)], name="subject")
    counts = pd.DataFrame(given.filled.round(), subjects, [f"v{column}" for column in range(given.d)])
    covariates = pd.DataFrame(given.covariates, subjects, ["age", "height"])
    given.counts = counts
    cohort = cohort_of(given, covariates=covariates)
    fit = bgsmtr_dask.fit(cohort, method="vb", lambda2=50)
    counts.to_csv(tmp_path / "genotypes.csv"), covariates.to_csv(tmp_path / "covariates.csv")
    found = bgsmtr_dask.predict(fit, genotypes=tmp_path / "genotypes.csv", covariates=tmp_path / "covariates.csv")
    genetic = (counts - counts.mean()).to_numpy() @ (fit.summary["mean"] * fit.summary["phenotype_scale"]).values
    _, variance, design = metric(given.kinship, bgsmtr_dask.info(fit)["common_h2"], given.covariates, given.weights)
    weighted = np.linalg.solve(variance, design).T
    slopes = np.linalg.solve(weighted @ design, weighted @ (given.measures - genetic))[1:]
    wanted = given.measures.mean(axis=0) + genetic + (covariates - covariates.mean()).to_numpy() @ slopes
    np.testing.assert_allclose(found[NAMES], wanted, atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "gibbs", "chains": 1, "draws": 20, "warmup": 5},
        {"method": "vb"},
        {"model": "nonspatial", "method": "vb"},
        {"model": "wang"},
        {"model": "sparse"},
        {"model": "marginal"},
    ],
    ids=lambda settings: "-".join(map(str, list(settings.values())[:2])),
)
@pytest.mark.parametrize("identity", [np.eye(80), csr_array(np.eye(80))], ids=["dense", "blocks"])
def test_the_identity_changes_nothing(settings, identity, on_workers):
    given = world(3, n=80, d=10)
    settings = settings | on_workers if "chains" in settings else settings
    tables = [bgsmtr_dask.summary(bgsmtr_dask.fit(cohort_of(given, kinship=k), **settings)) for k in (None, identity)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-3, atol=1e-5)


def test_folds_keep_each_family_together(monkeypatch):
    given, folds, split = world(4), [], wang.split_fold
    monkeypatch.setattr(wang, "split_fold", lambda *arguments: folds.append(arguments[-1]) or split(*arguments))
    bgsmtr_dask.fit(cohort_of(given), model="wang", lambda2_gene=1.0)
    assert (np.sum(folds, axis=0) == 1).all()
    assert len(folds) == 5
    for held in folds:
        assert not given.kinship[np.ix_(held, ~held)].any()


def test_a_matrix_that_no_subjects_could_have_is_refused_and_a_slight_fault_is_repaired():
    given = world(5)
    given.dense = True
    noise = np.triu(given.rng.normal(size=given.kinship.shape), 1)
    with pytest.raises(BgsmtrError, match="far from positive semi-definite"):
        cohort_of(given, kinship=given.kinship + 0.2 * (noise + noise.T))
    repaired = cohort_of(given, kinship=given.kinship + 0.005 * (noise + noise.T))
    assert any("negative eigenvalues" in line for line in bgsmtr_dask.info(repaired)["account"])


@pytest.mark.parametrize(("markers", "populations"), [(300, 1), (3000, 1), (1000, 3), (0, 1)])
def test_the_noise_in_a_matrix_from_few_variants_does_not_inflate_the_tests(markers, populations):
    """Against the exact covariance of a row of H, whose variant follows the true relationship."""
    rng, n, c = np.random.default_rng(markers), 400, 20
    population = np.arange(n) % populations
    truth = families(rng, n) + 0.2 * (population[:, None] == population) * (populations > 1)
    values, vectors = np.linalg.eigh(truth)
    root, basis = vectors * np.sqrt(values.clip(0)), np.full((n, 1), n**-0.5)
    genotypes = root @ rng.normal(size=(n, markers))
    estimate = genotypes @ genotypes.T / markers if markers else truth.copy()
    parts = mixed_model.Decomposition.of(estimate)
    whitening = parts.whitening(0.5)
    measures = root @ rng.normal(size=(n, c)) * np.linspace(0.3, 2, c) + rng.normal(size=(n, c))
    measures, basis = mixed_model.whitened(whitening, measures, basis)
    covariance = whitening @ truth @ whitening.T
    exact = (n - 1) * measures.T @ covariance @ measures / (np.trace(covariance) - basis.T @ covariance @ basis)
    found = mixed_model.Shared.of(estimate, parts).null_total(whitening, measures, basis)
    assert np.trace(np.linalg.solve(found, exact)) / c == pytest.approx(1, abs=0.03 if markers else 1e-9)
    np.testing.assert_allclose(np.diag(found), np.diag(exact), rtol=0.05)
    assert np.abs(np.diag(exact) / np.diag(measures.T @ measures) - 1).max() > 0.15


def test_a_covering_matrix_is_at_least_both_and_no_more_than_it_must_be():
    rng = np.random.default_rng(0)
    first, second = (part.T @ part for part in rng.normal(size=(2, 30, 5)))
    cover = mixed_model.covering(first, second)
    lowest = [np.linalg.eigvalsh(cover - part) for part in (first, second)]
    assert min(map(min, lowest)) > -1e-9
    assert sum((values > 1e-9).sum() for values in lowest) == 5


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    """Three chromosomes, in no order, with K from them."""
    folder, given = tmp_path_factory.mktemp("genome"), world(6, n=150, d=240)
    subjects, given.chromosome = [f"s{row}" for row in range(given.n)], np.arange(given.d) // 40 % 3 + 1
    labels = {"iid": subjects, "chromosome": given.chromosome, "bp_position": np.arange(given.d) * 10**5 + 1}
    to_bed(folder / "genome.bed", given.counts, labels)
    for name, values, columns in (("measures", given.measures, NAMES), ("covariates", given.covariates, ["a", "b"])):
        pd.DataFrame(values, pd.Index(subjects, name="subject"), columns).to_csv(folder / f"{name}.csv")
    files = {"phenotypes": folder / "measures.csv", "covariates": folder / "covariates.csv"}
    given.cohort = bgsmtr_dask.ingest(folder / "c.zarr", genotypes=folder / "genome.bed", kinship="genotypes", **files)
    given.data = open_data(given.cohort)
    return given


def left_out_metric(genome, chromosome):
    means = genome.filled.mean(axis=0)
    standard = (genome.filled - means) / np.sqrt(means * (1 - means / 2))
    others = standard[:, genome.chromosome != chromosome]
    kinship = others @ others.T / (others**2).sum() * (standard**2).sum() / genome.d
    return metric(kinship, genome.data.kinship.common_h2, genome.covariates, np.ones(genome.n))[0]


def test_each_chromosome_is_tested_under_the_matrix_of_the_others(genome):
    fit = bgsmtr_dask.fit(genome.cohort, model="marginal")
    y, dof = genome.measures / fit.summary["phenotype_scale"].values, genome.n - 3
    kinship = shared_matrix(genome.data)
    for chromosome in (1, 2, 3):
        p, own = left_out_metric(genome, chromosome), genome.chromosome == chromosome
        x = genome.filled[:, own]
        squares, total = np.diag(x.T @ p @ x)[:, None], np.diag(y.T @ p @ y)
        slope, null = x.T @ p @ y / squares, dof * np.diag(y.T @ p @ kinship @ p @ y) / np.trace(p @ kinship)
        error = np.sqrt((total - slope**2 * squares) / (dof - 1) / squares * null / total)
        np.testing.assert_allclose(fit.summary["mean"].values[own], slope, atol=1e-4)
        np.testing.assert_allclose(fit.summary["sd"].values[own], error, rtol=1e-3)
    assert "the tested chromosome was left out" in " ".join(bgsmtr_dask.info(fit)["account"])


def test_a_joint_model_leaves_out_a_part_of_one_chromosome_and_warns_of_more(genome):
    own = genome.chromosome == 2
    part = open_data(genome.cohort.isel(variant=own)).jointly()
    x, p = genome.filled[:, own], left_out_metric(genome, 2)
    np.testing.assert_allclose(part.gram(), x.T @ p @ x, atol=2e-3)
    for region, warned in (("2", False), (("1", "2"), True)):
        record = bgsmtr_dask.info(bgsmtr_dask.fit(genome.cohort, method="vb", extract_region=region))
        assert any("takes up part of their effects" in line for line in record["warnings"]) == warned


def test_the_sparse_model_joins_its_chromosomes(genome):
    fit = bgsmtr_dask.fit(genome.cohort, model="sparse")
    sets, table = bgsmtr_dask.summary(fit, by="set"), bgsmtr_dask.summary(fit)
    assert list(sets["variant"]) == [genome.cohort.variant.values[3]]
    alone = bgsmtr_dask.summary(bgsmtr_dask.fit(genome.cohort, model="marginal"))
    rows = table["variant"] == sets["variant"][0]
    assert (abs(table["mean"] - alone["mean"])[rows] < 2 * alone["sd"][rows]).all()
    assert abs(table["mean"][~rows]).max() < 0.05


def test_a_permutation_moves_each_chromosome_s_own_whitened_rows(genome):
    order = np.random.default_rng(0).permutation(genome.n)
    for (_, real), (_, null) in zip(genome.data.chromosomes(), genome.data.permuted(order).chromosomes(), strict=True):
        assert np.corrcoef(real.adjusted()[order].ravel(), null.adjusted().ravel())[0, 1] > 0.95
        np.testing.assert_allclose(null.cross(), real.design().T @ null.adjusted(), atol=1e-3)
        np.testing.assert_allclose(null.regressions(ALL).slope, null.cross() / real.squares()[:, None])


@pytest.mark.parametrize("model", ["spatial", "sparse", "marginal"])
def test_a_calibration_finds_the_effect_and_little_in_permuted_data(genome, model):
    fit = bgsmtr_dask.fit(genome.cohort, model=model, **{"method": "vb"} if model == "spatial" else {})
    default = bgsmtr_dask.calibrate(fit, permutations=4).query("default").iloc[0]
    assert default["selected"] == len(bgsmtr_dask.select(fit, rule="fdr"))
    assert default["null_selected"] <= 1
    assert default["selected"] > 0 or model == "spatial"


@pytest.mark.slow
def test_a_grid_point_and_a_study_use_the_matrix():
    cohort = cohort_of(world(7), weights=None)
    grid = bgsmtr_dask.tune(cohort, rho=0.5, lambda2=100, waic=False)
    fit = bgsmtr_dask.fit(cohort, method="vb", rho=0.5, lambda2=100)
    np.testing.assert_allclose(grid["mean"].squeeze(), fit.summary["mean"], atol=1e-6)
    row = bgsmtr_dask.study("estimation", cohort=cohort, methods="marginal", replicates=30).iloc[0]
    assert abs(row["coverage"] - 0.95) < 4 * row["coverage_se"]
