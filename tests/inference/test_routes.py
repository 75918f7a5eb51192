"""The out-of-core routes against a fit in memory."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.inference import iterative, routes
from bgsmtr_dask.inference.kernel import KernelRoute
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.ld_blocks import BlockSpectra, condensed
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from bgsmtr_dask.store import fit as names
from tests import synthetic
from tests.plain import fit_dense, sample


def awkward(subjects, variants):
    """Data with missing calls, covariates and weights; and their fit from dense, textbook preparation."""
    counts, measures, adjacency, _ = synthetic.study(1, subjects, variants, causal=4)
    rng = np.random.default_rng(2)
    counts = np.where(rng.random(counts.shape) < 0.03, np.nan, counts)
    covariates, weights = rng.normal(size=(subjects, 2)), rng.uniform(0.5, 2, subjects)
    root = np.sqrt(weights / weights.mean())[:, None]
    nuisance = root * np.column_stack([np.ones(subjects), covariates])
    design, adjusted = (
        part - nuisance @ np.linalg.lstsq(nuisance, part)[0]
        for part in (root * np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts), root * measures)
    )
    statistics = Statistics.of(design, adjusted / adjusted.std(axis=0, ddof=1), subjects - 3)
    expected = fit_dense(statistics, spatial_prior(adjacency, 0.8, 60.0 * variants), Learned(True, True, 1e9))
    options = {"adjacency": adjacency, "covariates": covariates, "weights": weights}
    return (counts, measures), options, expected, statistics


@pytest.mark.parametrize("route", ["dense", "kernel", "iterative"])
@pytest.mark.parametrize(("shape", "chunks"), [((90, 25), (17, 7)), ((50, 130), (50, 130)), ((50, 130), (13, 48))])
def test_each_route_equals_the_fit_in_memory_whatever_the_chunks(route, shape, chunks):
    """With one block of variants the iterative route is exact too, but for its stopping rule."""
    data, options, expected, _ = awkward(*shape)
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(*data, **options, chunks=chunks), method="vb", route=route)
    record, (mean, sd) = bgsmtr_dask.info(fit), expected.memo
    tolerance = 3e-3 if route == "iterative" else 1e-4
    assert record["route"] == route
    assert np.abs((fit.summary["mean"].values - mean) / sd).max() < tolerance
    np.testing.assert_allclose(fit.summary["sd"], sd, rtol=tolerance)
    assert (record["lambda2"], record["rho"]) == pytest.approx((expected.lambda2, expected.rho), rel=tolerance)
    assert record["elbo"] == pytest.approx(expected.bounds[-1], abs=tolerance)


@pytest.mark.parametrize(
    "options", [{"lambda2": "moment"}, {"model": "nonspatial", "lambda2": 300, "lambda2_gene": 50}]
)
def test_the_kernel_route_gives_the_dense_routes_settings_and_waic(options):
    data, given, *_ = awkward(50, 130)
    cohort = bgsmtr_dask.from_arrays(*data, **given, chunks=(20, 50))
    dense, kernel = (bgsmtr_dask.fit(cohort, method="vb", route=r, waic=True, **options) for r in ("dense", "kernel"))
    np.testing.assert_allclose(kernel.summary["mean"], dense.summary["mean"], atol=1e-6)
    assert bgsmtr_dask.info(kernel)["waic"] == pytest.approx(bgsmtr_dask.info(dense)["waic"], rel=0.01)


@pytest.mark.parametrize("chunks", [(50, 130), (13, 48)])
def test_wide_chains_are_anchored_at_the_textbook_posterior_without_reading_all_genotypes_at_once(chunks, monkeypatch):
    data, options, expected, statistics = awkward(50, 130)
    cohort = bgsmtr_dask.from_arrays(*data, **options, chunks=chunks)
    widths = []

    def watched(read):
        return lambda *given: widths.append((got := read(*given)).shape[1]) or got

    for name in ("raw", "scaled"):
        monkeypatch.setattr(Data, name, watched(getattr(Data, name)))
    prior = spatial_prior(options["adjacency"], 0.7, expected.lambda2)
    anchor = KernelRoute(open_data(cohort), in_memory()).anchor(prior, expected.scales)
    assert max(widths) == chunks[1]
    root, vectors = np.sqrt(expected.scales), anchor.vectors.astype(float)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(47), atol=1e-6)
    gram = statistics.full_gram()
    np.testing.assert_allclose(vectors * anchor.eigenvalues @ vectors.T, gram * np.outer(root, root), atol=1e-6)
    regions = np.kron(synthetic.region_precision(options["adjacency"], 0.7), np.eye(2))
    precision = np.kron(gram, regions) + np.diag(np.repeat(1 / expected.scales, len(regions)))
    mean = np.linalg.solve(precision, (statistics.cross @ regions).ravel())
    np.testing.assert_allclose(anchor.effects(np.zeros_like(anchor.mean)).ravel(), mean, atol=1e-6)


def test_wide_chains_on_chunks_agree_with_chains_in_memory(on_workers):
    data, options, _, statistics = awkward(50, 130)
    cohort = bgsmtr_dask.from_arrays(*data, **options, chunks=(13, 48))
    fit = bgsmtr_dask.fit(cohort, lambda2=500, rho=0.7, chains=2, draws=500, warmup=50, waic=False, **on_workers)
    assert bgsmtr_dask.info(fit)["route"] == "kernel"
    model = spatial_prior(options["adjacency"], 0.7, 500.0)
    draws = np.concatenate(sample(statistics, model, 2, 500, 50, generator(1))[0])
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    summary = fit.summary.dataset.load()
    z = (summary["mean"] - mean) / (sd * np.sqrt(2 / summary["ess_bulk"]))
    assert 0.8 < z.std() < 1.2
    assert abs(z).max() < 5
    assert float((summary["sd"] / sd).mean()) == pytest.approx(1, abs=0.02)


def test_the_iterative_routes_blocks_count_toward_the_disk_that_it_needs(monkeypatch):
    cohort = bgsmtr_dask.from_arrays(*synthetic.study(0, 30, 600)[:2])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"needs about 2\.8 MB of disk"):
        bgsmtr_dask.fit(cohort, method="vb", route="iterative")


@pytest.mark.parametrize(
    ("route", "variants"), [("kernel", 130), pytest.param("iterative", 600, marks=pytest.mark.slow)]
)
def test_a_route_gives_the_same_bits_on_workers_as_in_this_process(on_workers, route, variants):
    data, options, *_ = awkward(50, variants)
    cohort = bgsmtr_dask.from_arrays(*data, **options, chunks=(20, 50 * (variants // 130)))
    here, there = (bgsmtr_dask.fit(cohort, method="vb", route=route, **where) for where in ({}, on_workers))
    assert here.summary.dataset.equals(there.summary.dataset)


@pytest.mark.parametrize("lambda2", ["auto", 300.0])
@pytest.mark.slow
def test_over_several_blocks_the_iterative_routes_sds_are_within_their_stated_error(lambda2):
    cohort = bgsmtr_dask.from_arrays(*synthetic.study(3, 700, 1400, 2, causal=100, effect=0.1)[:2])
    exact, blocks = (bgsmtr_dask.fit(cohort, method="vb", route=r, lambda2=lambda2) for r in ("dense", "iterative"))
    error = np.abs(blocks.summary["sd"] / exact.summary["sd"] - 1).values
    assert np.median(error) < 0.01
    assert error.max() < 0.05
    assert np.abs((blocks.summary["mean"] - exact.summary["mean"]) / exact.summary["sd"]).max() < 0.1


@pytest.fixture
def small_blocks(monkeypatch):
    for name, value in {"_BLOCK": 40, "_MARGIN": 10, "_WINDOW": 60}.items():
        monkeypatch.setattr(iterative, name, value)


@pytest.mark.parametrize(("lambda2", "subjects", "causal"), [(None, 70, 50), (300.0, 300, 4)])
@pytest.mark.usefixtures("small_blocks")
def test_looking_ahead_reaches_the_plain_iterations_fit_in_fewer_passes(lambda2, subjects, causal):
    """With many effects and few subjects, the blocks' variances and log-determinant disagree the most."""
    counts, measures, adjacency, _ = synthetic.study(1, subjects, 125, causal=causal, effect=1.0)
    data = open_data(bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency, chunks=(128, 50)))
    prior, learned = spatial_prior(adjacency, 0.8, lambda2 or 7500.0), Learned(lambda2 is None, True, 1e9)

    def fitted(saves_passes):
        route = iterative.IterativeRoute(data, in_memory())
        route.saves_passes = saves_passes
        end = route.ascend(prior, learned)
        route.write_summary(prior.at(end.lambda2, end.rho), end)
        assert end.converged
        return route.passes, end.bounds[-1], route.store.read(names.MEAN), route.store.read(names.SD)

    (passes, bound, mean, sd), (plain_passes, plain_bound, plain_mean, plain_sd) = fitted(True), fitted(False)
    assert passes < 0.7 * plain_passes
    assert bound == pytest.approx(plain_bound, abs=0.02)
    assert np.abs((mean - plain_mean) / sd).max() < 0.01
    np.testing.assert_allclose(sd, plain_sd, rtol=3e-3)


@pytest.mark.usefixtures("small_blocks")
def test_from_any_checkpoint_the_next_iteration_over_several_blocks_is_the_same():
    counts, measures, adjacency, _ = synthetic.study(1, 100, 90, causal=4, effect=1.0)
    route = iterative.IterativeRoute(open_data(bgsmtr_dask.from_arrays(counts, measures)), in_memory())
    given = spatial_prior(adjacency, 0.8, 500.0), Learned()
    iterate = route.advance(*given, None)
    for _ in range(3):
        routes._save(route.store, iterate)
        iterate, resumed = route.advance(*given, iterate), route.advance(*given, routes._restored(route.store))
        for name in ("bounds", "scales", "outputs", "plain", "memo"):
            np.testing.assert_array_equal(getattr(resumed, name), getattr(iterate, name))


@pytest.mark.parametrize("kind", ["spread", "few values", "few", "zero"])
def test_condensed_eigenvalues_give_the_sums_of_them_all(kind):
    spread = np.append(np.exp(np.random.default_rng(0).uniform(-12, 8, 450)), np.zeros(62))
    values = {"spread": spread, "few values": np.repeat(spread[:3], 50), "few": spread[:9], "zero": np.zeros(40)}[kind]
    points, counts = condensed(values)
    for x in (1e-3, 1.0, 1e3):
        assert counts @ np.log1p(x * points) == pytest.approx(np.log1p(x * values).sum(), rel=1e-7)


@pytest.mark.parametrize("x", [1e-4, 1e-2, 1.0])
def test_the_blocks_log_determinant_is_close_even_with_more_variants_than_subjects(x):
    design = np.random.default_rng(0).normal(size=(300, 900))
    spectra = BlockSpectra([condensed(np.linalg.eigvalsh(part.T @ part)) for part in np.split(design, 9, axis=1)], 300)
    exact = np.linalg.slogdet(np.eye(300) + x * design @ design.T)[1]
    assert spectra.log_determinant(np.array([x]))[0] == pytest.approx(exact, rel=2e-3)
