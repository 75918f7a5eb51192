"""The sparse model's fit by loci."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bgsmtr_dask
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting import outputs
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference import sparse, sparse_rounds, sparse_tasks
from bgsmtr_dask.maths.sparse import loci, sketch
from bgsmtr_dask.maths.sparse.noise import noise_prior
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.store import sparse as names
from tests.maths.sparse.cohorts import cohort, genotypes, noise

SUBJECTS, VARIANTS = 200, 260


@pytest.fixture(autouse=True)
def small_loci(monkeypatch):
    """Blocks of 64 variants, of which only neighbours are near."""
    monkeypatch.setattr(sparse, "FEW_VARIANTS", 0)
    monkeypatch.setattr(sparse_tasks, "_BLOCK", 64)
    monkeypatch.setattr(sparse_rounds, "BATCH_VARIANTS", 8)
    monkeypatch.setattr(sketch, "NEAR", 30)
    monkeypatch.setattr(outputs, "SUMMARY_WIDTH", 128)


@pytest.fixture(scope="module")
def stored():
    """The copies 63 and 64 lie on either side of a border, and 250 repeats 20 from afar."""
    design, measures, _ = cohort(3, [20, 63, 130], SUBJECTS, VARIANTS, 6, sd=0.9)
    counts = (design - design.min(axis=0)).round()
    counts[:, [64, 250]] = counts[:, [63, 20]]
    age = np.random.default_rng(0).normal(size=SUBJECTS) + counts[:, 5]
    return bgsmtr_dask.from_arrays(counts, measures + age[:, None], covariates=age[:, None], chunks=(120, 64))


def sets_of(fit):
    members, numbers = fit.store.read(names.MEMBER_VARIANT), fit.store.read(names.MEMBER_SET)
    return [sorted(members[numbers == number].tolist()) for number in np.unique(numbers)]


def fitted(design, measures):
    data = Data.in_memory(design, np.zeros(design.shape[1]), measures.shape[1] // 2)
    data = data.with_measures((measures - measures.mean(axis=0)) / measures.std(axis=0))
    return fit_model(MODELS["sparse"], data, FitSettings("sparse", "single-effects"), in_memory())


@pytest.fixture
def always_by_loci(monkeypatch):
    monkeypatch.setattr(sparse, "has_gram", lambda *_: False)


def test_loci_give_the_fit_of_all_together_and_one_set_across_a_border_or_from_afar(stored, monkeypatch):
    apart = bgsmtr_dask.fit(stored, model="sparse")
    monkeypatch.setattr(sparse, "FEW_VARIANTS", VARIANTS)
    together = bgsmtr_dask.fit(stored, model="sparse")
    record = bgsmtr_dask.info(apart)
    assert (record["route"], record["loci"], record["converged"]) == ("streamed", 3, True)
    assert bgsmtr_dask.info(together)["route"] == "dense"
    for fit in (apart, together):
        labels = fit["summary"]["credible_set"].to_numpy()
        assert {at: labels[at] for at in np.flatnonzero(labels)} == {20: 1, 250: 1, 63: 2, 64: 2, 130: 3}
    one, other = bgsmtr_dask.summary(apart), bgsmtr_dask.summary(together)
    sure = other["pip"] > 0.4
    np.testing.assert_allclose(one["pip"][sure], other["pip"][sure], atol=0.01)
    # The others follow the prior, which either fit learns only to within half an effect of about five.
    np.testing.assert_allclose(one["pip"], other["pip"], rtol=0.4, atol=0.01)
    for column in ("mean", "sd", "lower", "upper"):
        assert (np.abs(one[column] - other[column]) < 0.25 * other["sd"])[sure].all()


def test_workers_give_the_same_fit(client, monkeypatch):
    monkeypatch.undo()  # the workers know nothing of it
    design, measures, _ = cohort(1, range(5, 5000, 700), 150, 5000, 4, sd=0.9)
    made = bgsmtr_dask.from_arrays((design - design.min(axis=0)).round(), measures, chunks=(100, 1024))
    there = bgsmtr_dask.fit(made, model="sparse", scheduler=client.scheduler.address)
    monkeypatch.setattr("bgsmtr_dask.cluster.connection.Cluster.runner", lambda *_: Runner())
    here = bgsmtr_dask.fit(made, model="sparse")
    assert bgsmtr_dask.info(here)["credible_sets"] >= 4
    pd.testing.assert_frame_equal(bgsmtr_dask.summary(here), bgsmtr_dask.summary(there), check_exact=True)


@pytest.mark.parametrize(
    ("task", "call"),
    [("fit_batch", 5), *(pytest.param(*case, marks=pytest.mark.slow) for case in (("scan", 7), ("fitted_values", 2)))],
)
def test_an_interrupted_fit_resumes_to_the_same_result_without_repeating_a_task(
    stored, monkeypatch, tmp_path, task, call
):
    calls, original, stop = [], getattr(sparse_tasks, task), []

    def counted(*given):
        calls.append(1)
        if [len(calls)] == stop:
            raise KeyboardInterrupt
        return original(*given)

    monkeypatch.setattr(sparse_tasks, task, counted)
    monkeypatch.setattr("bgsmtr_dask.cluster.connection.Cluster.runner", lambda *_: Runner())
    undisturbed, needed = bgsmtr_dask.summary(bgsmtr_dask.fit(stored, model="sparse")), len(calls)
    calls.clear()
    stop.append(call)
    with pytest.raises(KeyboardInterrupt):
        bgsmtr_dask.fit(stored, tmp_path / "fit", model="sparse")
    resumed = bgsmtr_dask.summary(bgsmtr_dask.fit(stored, tmp_path / "fit", model="sparse"))
    assert len(calls) <= needed + (2 if task == "fitted_values" else 1)
    assert not (tmp_path / "fit" / names.ROUNDS).exists()
    assert sum(file.stat().st_size for file in (tmp_path / "fit" / "_work").rglob("*.json")) < 2000
    pd.testing.assert_frame_equal(resumed, undisturbed, check_exact=True)


def test_with_chromosomes_left_out_of_the_kinship_the_noise_is_that_of_all_effects_together(tmp_path):
    size = {"subjects": 150, "variants": 90, "genes": 3, "regions": 3, "causal": 3}
    files = bgsmtr_dask.simulate(tmp_path, **size, effect_sd=1.5, siblings=40, format="plink")
    inputs = {name: files[name] for name in ("genotypes", "phenotypes")}
    data = open_data(bgsmtr_dask.ingest(tmp_path / "cohort", **inputs, kinship="genotypes"))
    fit = fit_model(MODELS["sparse"], data, FitSettings("sparse", "single-effects"), in_memory())
    assert data.by_chromosome
    assert fit.result.credible_sets
    whole = data.jointly()
    residual = whole.adjusted() - whole.times(fit.posterior.mean(...))
    posterior = noise_prior(whole.total(), whole.dof, whole.adjacency()).updated(whole.dof, residual.T @ residual)
    # The estimate adds the effects' posterior variance, a few times 1/n each. The effects explain up to 0.5.
    added = np.diag(fit.store.read(names.NOISE) - posterior.scale / posterior.dof)
    assert added.min() > 0
    assert added.max() < 0.1


def test_the_order_of_the_variants_does_not_change_the_sets():
    design, measures, _ = cohort(2, [5, 9, 130, 250], 250, 300, sd=0.35)
    order = np.random.default_rng(0).permutation(300)
    shuffled = sorted(sorted(order[found].tolist()) for found in sets_of(fitted(design[:, order], measures)))
    assert shuffled == sets_of(fitted(design, measures))
    assert len(shuffled) == 4


def test_two_causal_variants_in_strong_ld_are_told_apart(always_by_loci):
    rng = np.random.default_rng(0)
    design, truth = genotypes(rng, 600, 70, copying=0.9), np.zeros((70, 30))
    truth[[63, 64]] = 0.3 * rng.normal(size=(2, 30))
    assert sets_of(fitted(design, design @ truth + noise(rng, 600, 30))) == [[63], [64]]


def test_with_no_effects_one_scan_is_all_and_no_ld_is_computed(monkeypatch):
    monkeypatch.setattr(sketch, "folded", None)
    fit = fitted(*cohort(0, [], 100, 1000)[:2])
    assert (fit.result.passes, fit.result.credible_sets, fit.result.converged) == (1, 0, True)


@pytest.mark.slow
def test_loci_that_share_a_cause_do_not_each_explain_all_of_it(always_by_loci):
    """Ancestry that is not allowed for: 150 variants, each with r² near 0.1 to it and 0.01 to the others."""
    rng = np.random.default_rng(0)
    ancestry = rng.choice([-1, 1], (1500, 1))
    design = rng.binomial(2, 0.5 + 0.11 * ancestry, (1500, 150)).astype(float)
    fit = fitted(design, noise(rng, 1500, 2) + 2 * ancestry)
    assert np.diag(fit.store.read(names.NOISE)).max() < 1
    assert fit.result.credible_sets < 75
    assert "Ingest with --kinship or --pcs" in fit.result.unfinished[0]


def test_too_few_rounds_and_too_large_a_locus_are_reported(monkeypatch):
    design, measures, _ = cohort(0, [5], 100, 120, sd=0.8)
    design[:, 100:] = design[:, [5]]
    monkeypatch.setattr(loci, "MOST_VARIANTS", 10)
    monkeypatch.setattr(sparse_rounds, "MOST_ROUNDS", 1)
    fit = fitted(design, measures)
    too_large, unsettled = fit.result.unfinished
    assert "left out of its credible sets" in too_large
    assert "had not settled" in unsettled
    assert (fit.result.converged, fit.result.credible_sets) == (False, 1)


@pytest.mark.slow
def test_a_polygenic_genome_has_no_cap_on_effects_and_calibrated_probabilities(tmp_path, monkeypatch):
    monkeypatch.undo()
    size = {"subjects": 6000, "variants": 30_000, "regions": 6, "causal": 900}
    files = bgsmtr_dask.simulate(tmp_path, **size, polygenic=0.6, format="plink")
    made = bgsmtr_dask.ingest(tmp_path / "cohort", genotypes=files["genotypes"], phenotypes=files["phenotypes"])
    table = bgsmtr_dask.summary(bgsmtr_dask.fit(made, model="sparse"), by="variant")
    table["causal"] = table["variant"].isin(pd.read_csv(files["truth"])["variant"])
    right = table.groupby("credible_set")["causal"].any()
    assert len(right) > 320
    assert right.sum() >= binom.ppf(0.001, len(right), 0.95)
    for _, some in table.groupby(np.digitize(table["pip"], [0.02, 0.1, 0.5, 0.9])[:]):
        if some["pip"].mean() > 0.02:  # below that lie the effects that are too small to show at all
            spread = np.sqrt((some["pip"] * (1 - some["pip"])).sum())
            assert abs(some["causal"].sum() - some["pip"].sum()) < 4 * spread
