"""LOO against refits without each subject, written out densely."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.special import logsumexp, multigammaln

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, choose_schedule, dispersed_start
from bgsmtr_dask.store import cohort as names
from tests import synthetic
from tests.plain import fit_dense

SPATIAL = {"rho": 0.7, "lambda2": 60}
NONSPATIAL = {"model": "nonspatial", "lambda2": 30, "lambda2_gene": 30}


def cohort_of(subjects=40, variants=12, **more):
    """With weights, a covariate, and a site that only the first subject has."""
    counts, measures, adjacency, _ = synthetic.study(1, subjects, variants, regions=6)
    rng, genes = generator(2), [f"gene{index // 4}" for index in range(variants)]
    covariates = pd.DataFrame({"age": rng.normal(size=subjects), "site": np.eye(subjects)[0]})
    adjusting = {"covariates": covariates, "weights": rng.uniform(0.5, 2, subjects)}
    return bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency, genes=genes, **adjusting, **more)


class Dense:
    """A fit's model for some of its rows, from the contrasts that are free of the covariates."""

    def __init__(self, fit):
        fitted = Fitted.open(fit)
        data = fitted.data()
        self.prior, self.basis = fitted.model.prior(fitted, data), data.read(names.BASIS)
        self.design, self.measures, self.everyone = data.design(), data.adjusted(), np.arange(data.subjects)
        self.rows = fit.criteria["pointwise"].to_pandas().T.reset_index(drop=True)

    def contrasts(self, rows):
        free = null_space(self.basis[rows].T, 1e-7)
        return free.T @ self.design[rows], free.T @ self.measures[rows]

    def without(self, subject):
        design, measures = self.contrasts(self.everyone != subject)
        return Statistics.of(design, measures, len(design))

    def evidence(self, rows, scales):
        """log p(Y | Ω), with a flat prior on the covariates' effects."""
        (design, measures), prior = self.contrasts(rows), self.prior
        h, basis = len(prior.noise.scale), self.basis[rows]
        m = measures.shape[1] // h
        regions = np.eye(m) if h == 1 else np.linalg.inv(synthetic.region_precision(prior.adjacency, prior.rho))
        kernel = design * prior.shrinkage.variances(scales) @ design.T
        covariance, values = np.kron(kernel, np.eye(m)) + np.kron(np.eye(len(design)), regions), measures.reshape(-1, h)
        dof, scale = prior.noise.dof + len(values), prior.noise.scale + values.T @ np.linalg.solve(covariance, values)
        logs = np.linalg.slogdet(np.pi * covariance)[1] + m * np.linalg.slogdet(basis.T @ basis)[1]
        return multigammaln(dof / 2, h) - dof / 2 * np.linalg.slogdet(scale)[1] - h / 2 * logs

    def score(self, subject, draws):
        values = [self.evidence(self.everyone, each) - self.evidence(self.everyone != subject, each) for each in draws]
        return -2 * (logsumexp(values) - np.log(len(values)))


@pytest.mark.parametrize(
    ("variants", "settings", "related"),
    [(12, SPATIAL, False), (12, SPATIAL, True), (12, NONSPATIAL, False), (60, SPATIAL | {"route": "kernel"}, False)],
)
def test_given_the_scales_loo_is_the_exact_density_of_a_row_given_the_others(variants, settings, related):
    kinship = {"kinship": np.kron(np.eye(20), [[1, 0.5], [0.5, 1]])} if related else {}
    fit = bgsmtr_dask.fit(cohort_of(40, variants, **kinship), method="vb", waic=True, **settings)
    dense, scales = Dense(fit), fit.variational["scales"].values
    exact = [dense.score(subject, [scales]) for subject in range(2, 12)]
    np.testing.assert_allclose((dense.rows["loo"] - 2 * dense.rows["loo_penalty"])[2:12], exact, rtol=1e-6)


@pytest.mark.parametrize(("variants", "settings"), [(12, SPATIAL), (12, NONSPATIAL), (60, SPATIAL)])
def test_the_penalty_is_what_refitting_the_scales_costs(variants, settings):
    dense = Dense(bgsmtr_dask.fit(cohort_of(40, variants), method="vb", waic=True, **settings))
    refits = [dense.score(i, [fit_dense(dense.without(i), dense.prior, Learned()).scales]) for i in range(1, 40)]
    errors, penalties = dense.rows["loo"][1:] - refits, 2 * dense.rows["loo_penalty"][1:]
    assert abs(errors.sum()) < 0.2 * penalties.sum()
    assert np.linalg.norm(errors) < 0.3 * np.linalg.norm(penalties)


def test_loo_agrees_with_gibbs_refits():
    dense, errors = Dense(bgsmtr_dask.fit(cohort_of(24), method="vb", waic=True, **SPATIAL)), []
    for subject in range(1, 9):
        rest = dense.without(subject)
        anchor = Anchor.at(rest, dense.prior, fit_dense(rest, dense.prior, Learned()).scales)
        sampler, rng = Sampler.at(anchor, choose_schedule(anchor)), generator(subject)
        state = sampler.advance(dispersed_start(anchor, rng), 20, rng)
        draws = [(state := sampler.advance(state, 2, rng)).scales for _ in range(60)]
        errors.append(dense.rows["loo"][subject] - dense.score(subject, draws))
    # Each refit's Monte Carlo error is twice the SD of its log densities, over the root of their number.
    assert np.linalg.norm(errors) < 3 * np.sqrt(4 * dense.rows["loo_penalty"][1:9].sum() / 60)


def test_every_method_and_route_gives_the_models_one_score(on_workers):
    cohort = cohort_of(40, 60, chunks=(16, 24))
    ways = {"method": "vb", "route": "dense"}, {"method": "vb", "route": "kernel"}, {"method": "mean-field"}
    fits = [
        bgsmtr_dask.fit(cohort, waic=True, **SPATIAL, **way, **on_workers)
        for way in (*ways, {"chains": 1, "draws": 40})
    ]
    first, *others = (fit.criteria["pointwise"].sel(criterion="loo").values for fit in fits)
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-3)


def test_a_subject_whom_a_covariate_singles_out_is_not_scored(caplog):
    cohort = cohort_of()
    fits = [bgsmtr_dask.fit(cohort, method="vb", waic=True, **settings) for settings in (SPATIAL, NONSPATIAL)]
    loo = fits[0].criteria["pointwise"].sel(criterion="loo").values
    assert np.isnan(loo).tolist() == [True] + [False] * 39
    assert bgsmtr_dask.info(fits[0])["loo"] == pytest.approx(loo[1:].sum())
    assert "without 1 subject whom a covariate singles out" in caplog.text
    table = bgsmtr_dask.compare(*fits)
    np.testing.assert_allclose(table["loo_diff"], table["loo"] - table["loo"].min())


def test_an_outlier_who_alone_carries_a_variant_is_flagged(caplog):
    counts, measures, adjacency, _ = synthetic.study(1, 200, 12, regions=6)
    counts[:, 0], measures[0] = 2 * np.eye(200)[0] + 2 * np.eye(200)[1], 15 * generator(0).normal(size=12)
    fit = bgsmtr_dask.fit(
        bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency), method="vb", waic=True, **SPATIAL
    )
    assert fit.criteria["pointwise"].sel(criterion="loo_penalty").values[0] > 1
    assert "LOO is unreliable for" in caplog.text
