"""The figures behind the checks: of the noise model, of convergence, and of the calibration."""

import pandas as pd

from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.hemispheres import Hemispheres
from bgsmtr_dask.analysis.residuals import NoiseCheck
from bgsmtr_dask.analysis.traces import diagnostic_histograms, effect_traces, noise_traces
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.account import account
from bgsmtr_dask.maths.diagnostics.convergence import GOOD_RHAT
from bgsmtr_dask.reporting.figures import convergence, covariance, error_rates, tuning
from bgsmtr_dask.reporting.page import Block, Picture, Section, Text
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.words import counted

COHORT_GONE = Text(
    "The correlation of left and right, and the check of the noise model, are left out: they need the cohort, which "
    "was not where the fit last saw it. --cohort says where it is."
)


def hemispheres_picture(found: Hemispheres) -> Picture:
    values = found.correlations
    return Picture(
        covariance.hemispheres(found),
        "Left against right",
        "The correlation of each region's left and right measure, after adjustment for covariates. The box above spans "
        "the middle half of the regions, and its line all of them. Beside them are the regions with the highest, the "
        "middle and the lowest correlation: the darker a cell, the more subjects it holds. The spatial model takes one "
        "such correlation for all regions, and gains most where it is high.",
        f"Correlations of left and right in {counted(len(values), 'region')}, from {values.min():.2f} to "
        f"{values.max():.2f}.",
    )


def noise_picture(fit: Fitted, check: NoiseCheck) -> Picture:
    return Picture(
        covariance.noise_check(check, measure_labels(fit)),
        "The fitted covariance against the residuals'",
        "Above, the correlations between measures that the model gives the noise, and those of the residuals. Below, "
        "one against the other, and likewise each measure's SD. If the model holds, the two maps look alike and the "
        "points follow the dashed line. Residuals are taken at the estimated effects, which absorb some noise, so "
        "their SDs fall short where the effects are many and little shrunk.",
        f"The model's correlations beside the residuals'. They differ by {check.gaps()[0]:.2f}, as a root mean square.",
    )


def fitting_section(fit: Fitted, cluster: Cluster) -> Section:
    has_draws = fit.store.has(names.W)
    blocks: list[Block] = [Text(" ".join(account(fit))), *(_chains(fit, cluster) if has_draws else ())]
    if fit.store.has(names.ELBO):
        bounds = fit.store.read(names.ELBO)
        start = " This is the variational fit from which the chains started." if has_draws else ""
        caption = f"The evidence lower bound (ELBO) after each iteration. It should rise, and then level off.{start}"
        alt = f"The ELBO over {counted(len(bounds), 'iteration')}, from {bounds[0]:,.1f} to {bounds[-1]:,.1f}."
        blocks.append(Picture(convergence.elbo(bounds), "The variational bound", caption, alt))
    if fit.store.has(names.CV_ERROR):
        caption = (
            "The error in predicting held-out subjects at each two penalties. Darker is better, and the frame marks "
            "the least. An error near 1 is no better than predicting the mean."
        )
        alt = f"A grid of cross-validation errors, the least being {fit.store.read(names.CV_ERROR).min():.4f}."
        blocks.append(Picture(tuning.cross_validation(fit.store), "Cross-validation", caption, alt))
    return Section("Fitting", blocks)


def _chains(fit: Fitted, cluster: Cluster) -> list[Picture]:
    mixing = fit.result.chains.mixing
    reading = (
        "Each colour is a chain, after its warm-up. Chains that have converged overlap in a level band. On the right "
        f"is R-hat of the draws so far, which should settle below the dashed line at {GOOD_RHAT}."
    )
    return [
        Picture(
            convergence.traces(effect_traces(fit, cluster)),
            "Traces of some effects",
            f"{reading} The worst of {fit.pairs:,} effects are among those shown.",
            f"Traces and running R-hat of some effects. The largest R-hat of any is {mixing.max_rhat:.3f}.",
        ),
        Picture(
            convergence.traces(noise_traces(fit)),
            "Traces of the noise",
            reading,
            f"Traces and running R-hat of the noise. Its largest R-hat is {mixing.noise_max_rhat:.3f}.",
        ),
        Picture(
            convergence.diagnostics(diagnostic_histograms(fit, cluster)),
            "R-hat and effective sample size of all effects",
            f"Nearly every R-hat should lie left of the dashed line at {GOOD_RHAT}. The effective sample size is the "
            "number of independent draws that would estimate an effect's mean as well: a few hundred are enough.",
            f"Histograms of R-hat, up to {mixing.max_rhat:.3f}, and of effective sample size, from "
            f"{mixing.min_ess_bulk:,.0f}.",
        ),
    ]


def calibration_section(table: pd.DataFrame) -> Section:
    first = table.iloc[0]
    if table["c_star"].isna().all():  # there is no curve to draw, and the checks have the figures
        return Section("Calibration", [])
    recommended = table["c_star"][table["recommended"]]
    picture = Picture(
        error_rates.calibration(table),
        "Selections in your data and in permuted data",
        f"The model was refitted to {first['permutations']:,} permutations of the subjects, in which every selection "
        "is false. On the left are the pairs selected at each c*, the least effect of interest. On the right is their "
        "ratio, the estimated false discovery rate (FDR): a c* holds the nominal rate where the curve is under the "
        "dashed line. Bands are two Monte Carlo errors to either side.",
        "Pairs selected and the estimated FDR against c*. "
        + (f"The recommended c* is {recommended.iloc[0]:.4g}." if len(recommended) else "No c* is recommended."),
    )
    return Section("Calibration", [picture])
