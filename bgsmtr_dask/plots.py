"""The report's figures, one function each. All return a Matplotlib figure, and leave pyplot alone.

A store is given by its path, or as the object that `fit`, `tune` or an `open_` function returned. `alpha`, `c_star`
and `scope` are those of `select`, and the cluster's keywords are those of every other function.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

from bgsmtr_dask.analysis import traces as chains
from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.findings import Findings, find, measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.grid import Tuned
from bgsmtr_dask.analysis.hemispheres import compare_hemispheres
from bgsmtr_dask.analysis.intervals import require_same_data, variant_intervals, variant_place
from bgsmtr_dask.analysis.residuals import check_noise
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import convergence, covariance, error_rates, selection, tuning
from bgsmtr_dask.reporting.figures.credible_sets import credible_sets as _credible_sets
from bgsmtr_dask.reporting.figures.intervals import intervals as _intervals
from bgsmtr_dask.reporting.figures.selection_map import selection_map as _selection_map
from bgsmtr_dask.reporting.sections.study import Studied
from bgsmtr_dask.reporting.sections.variant import fit_labels
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store import study as study_names
from bgsmtr_dask.store import tuning as tuning_names
from bgsmtr_dask.store.labelled import locate
from bgsmtr_dask.store.schema import Variable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from bgsmtr_dask.store.labelled import Source
    from bgsmtr_dask.store.location import PathLike

__all__ = [
    "calibration",
    "credible_sets",
    "cross_validation",
    "elbo",
    "intervals",
    "left_right",
    "manhattan",
    "noise_covariance",
    "regularisation_paths",
    "rhat",
    "selected_pairs",
    "selection_counts",
    "selection_map",
    "study",
    "traces",
    "tuning_grid",
]


def __dir__() -> list[str]:
    return __all__


def selection_map(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """The effects of up to 40 selected variants on each region, grouped by gene, with the selected pairs marked."""
    return _selection_map(_findings(fit, alpha, c_star, scope, cluster))


def selected_pairs(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """Where the selected pairs lie among all variants and measures."""
    return selection.selected_pairs(_findings(fit, alpha, c_star, scope, cluster))


def manhattan(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """Each variant's strongest evidence along the genome."""
    return selection.manhattan(_findings(fit, alpha, c_star, scope, cluster))


def intervals(fit: Source, *others: Source, variant: str) -> Figure:
    """One variant's effect on each measure, with its 95% interval, from one or more fits of a cohort."""
    fits = [Fitted.open(source) for source in (fit, *others)]
    require_same_data({each.store.url: each.origin.inputs for each in fits})
    return _intervals(variant, variant_intervals(fits, variant_place(fits[0], variant)), fit_labels(fits))


def credible_sets(fit: Source, *, first: int = 1) -> Figure:
    """Up to eight credible sets of a sparse fit, from the number `first` on, each beside its effect on the regions."""
    return _credible_sets(Fitted.open(fit), first)


def left_right(cohort: Source, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The correlation of each region's adjusted left and right measure, in a cohort or in that of a fit."""
    store, record = locate(cohort, cohort_names.KIND, fit_names.KIND)
    data = Fitted.of(store, record).data() if record["kind"] == fit_names.KIND else Data.stored(store, record)
    with connect(cluster) as workers:
        return covariance.hemispheres(compare_hemispheres(data, workers))


def noise_covariance(fit: Source, *, cohort: Source | None = None, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The noise's covariance under the fitted model, against that of the residuals."""
    fitted = Fitted.open(fit, cohort)
    with connect(cluster) as workers:
        return covariance.noise_check(check_noise(fitted, workers), measure_labels(fitted))


def traces(fit: Source, *, noise: bool = False, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The chains and running R-hat of up to five effects, the worst among them; or with `noise`, of Σ or σ²."""
    fitted = _with(fit, fit_names.W, "draws: it was not fitted by Gibbs sampling")
    if noise:
        return convergence.traces(chains.noise_traces(fitted))
    with connect(cluster) as workers:
        return convergence.traces(chains.effect_traces(fitted, workers))


def rhat(fit: Source, **cluster: Unpack[ClusterOptions]) -> Figure:
    """Histograms of every effect's R-hat and bulk effective sample size."""
    fitted = _with(fit, fit_names.RHAT, "R-hat: it was not fitted by Gibbs sampling")
    with connect(cluster) as workers:
        return convergence.diagnostics(chains.diagnostic_histograms(fitted, workers))


def elbo(fit: Source) -> Figure:
    """The variational bound after each iteration; of a Gibbs fit, that of the fit from which its chains started."""
    fitted = _with(fit, fit_names.ELBO, "ELBO for each iteration: fits of the spatial model keep one")
    return convergence.elbo(fitted.store.read(fit_names.ELBO))


def cross_validation(fit: Source) -> Figure:
    """The held-out error at each two penalties, of a Wang or non-spatial fit."""
    lack = "cross-validation: Wang and non-spatial fits run one for a λ² that is `auto`"
    return tuning.cross_validation(_with(fit, fit_names.CV_ERROR, lack).store)


def tuning_grid(grid: Source, *, criterion: str = "waic") -> Figure:
    """`waic`, `loo` or `elbo` at each ρ and λ² of a tuning grid, as its distance from the best."""
    return tuning.criterion_grid(_tuned(grid), criterion)


def selection_counts(grid: Source, *, rho: float | None = None, lambda2_gene: float | None = None) -> Figure:
    """The variants selected for each measure against λ², by default at the ρ with the best ELBO."""
    tuned = _tuned(grid)
    return tuning.selection_counts(tuned, tuned.row(rho=rho, lambda2_gene=lambda2_gene))


def regularisation_paths(
    grid: Source, *, phenotypes: str | Sequence[str] = (), rho: float | None = None, lambda2_gene: float | None = None
) -> Figure:
    """The variants' posterior mean effects against λ², by default on the two measures with most selections."""
    tuned = _tuned(grid)
    row = tuned.row(rho=rho, lambda2_gene=lambda2_gene)
    return tuning.regularisation_paths(
        tuned, row, tuned.paths(row, [phenotypes] if isinstance(phenotypes, str) else phenotypes)
    )


def calibration(fit: Source, table: PathLike | pd.DataFrame) -> Figure:
    """Selections in real and in permuted data, and the estimated FDR, from the fit's table from `calibrate`."""
    return error_rates.calibration(read_calibration(table, Fitted.open(fit)))


def study(store: PathLike) -> Figure:
    """The results of a simulation study, with their Monte Carlo errors."""
    studied = Studied.of(*locate(store, study_names.KIND))
    return error_rates.study(studied.results, studied.record.settings["alpha"])


def _findings(fit: Source, alpha: float, c_star: float | str | None, scope: str, cluster: ClusterOptions) -> Findings:
    fitted = Fitted.open(fit)
    rule = fitted.rule(None, alpha, c_star, scope)
    with connect(cluster) as workers:
        return find(fitted, rule, workers)


def _with(fit: Source, needed: Variable, lack: str) -> Fitted:
    fitted = Fitted.open(fit)
    if not fitted.store.has(needed):
        raise BgsmtrError(f"{fitted.store.url} has no {lack}.")
    return fitted


def _tuned(grid: Source) -> Tuned:
    return Tuned.of(*locate(grid, tuning_names.KIND))
