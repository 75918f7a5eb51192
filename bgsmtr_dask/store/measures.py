"""The variables of a cohort whose measures are modelled in another form than they were given."""

from bgsmtr_dask.store.schema import Variable

MODELLED = Variable(
    "statistics/modelled",
    ("subject", "phenotype"),
    "float64",
    "normal scores or pseudo-values, from which Y is made in place of the measures; absent otherwise",
    "none",
)
GAP_INFLATION = Variable(
    "statistics/gap_inflation",
    ("phenotype",),
    "float64",
    "variance of a measure's pseudo-values over its own, and so the variance of Y; absent without pseudo-values",
)
