"""The report's figures, one function each. All return a Matplotlib figure, and leave pyplot alone."""

from bgsmtr_dask.plots._brain import brain
from bgsmtr_dask.plots._checks import cross_validation, elbo, heritability, left_right, noise_covariance, rhat, traces
from bgsmtr_dask.plots._findings import credible_sets, intervals, manhattan, selected_pairs, selection_map
from bgsmtr_dask.plots._genome import locus, omnibus_manhattan, qq
from bgsmtr_dask.plots._many_fits import calibration, regularisation_paths, selection_counts, study, tuning_grid

__all__ = [
    "brain",
    "calibration",
    "credible_sets",
    "cross_validation",
    "elbo",
    "heritability",
    "intervals",
    "left_right",
    "locus",
    "manhattan",
    "noise_covariance",
    "omnibus_manhattan",
    "qq",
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
