"""The variables of a simulation study's store. Its table of results is the file `results.csv` in the store."""

from bgsmtr_dask.store.schema import Variable

KIND = "study"
RESULTS = "results.csv"
DEFAULT_RULE_RESULTS = "default_rule.csv"

# Not `method`: xarray's `sel` has a keyword of that name, so `sel(method="vb")` would silently keep every method.
_RUN = ("replicate", "estimator")

REPLICATE = Variable("replicate", ("replicate",), "int64", "replicate")
METHOD = Variable("estimator", ("estimator",), "str", "the `method` of the results")
FAILURE = Variable("failure", _RUN, "str", "why the fit failed; empty if it did not")
CONVERGED = Variable("converged", _RUN, "bool", "whether the fit converged")
LAMBDA2 = Variable("lambda2", _RUN, "float64", "the λ² of the variants that the fit used; NaN if it has none")
TRUTH = Variable("truth", ("variant", "phenotype"), "float64", "W before the measures are standardised")

# The study `estimation`. Each is over all coefficients, and NaN for a fit that failed.
ESTIMATION = {
    name: Variable(name, _RUN, "float64", meaning)
    for name, meaning in {
        "mse": "mean squared error of the posterior means",
        "correlation": "correlation of the posterior means with the truth",
        "coverage": "share of 95% intervals that hold the truth",
        "posterior_sd": "mean posterior SD",
    }.items()
}
ERROR = Variable("error", (*_RUN, "variant", "phenotype"), "float32", "posterior mean less the truth", "none")

# The study `fdr`.
C_STAR = Variable("c_star", ("c_star",), "float64", "the least effect of interest")
SELECTION = {
    name: Variable(name, (*_RUN, "c_star"), "float64", meaning)
    for name, meaning in {
        "fdr": "share of the selected pairs that are false; 0 if none is selected",
        "false_positive_rate": "share of the true zeros that are selected",
        "power": "share of the true effects that are selected; NaN if there are none",
        "selected": "pairs selected",
        "fdr_beyond_ld": "share of the selected pairs whose variant has |r| ≤ 0.7 with every causal one",
    }.items()
}
# The same, for what `select` selects by default from each fit.
DEFAULT_RULE = {
    name: Variable(f"default_{name}", _RUN, "float64", f"{variable.meaning}; by the default rule")
    for name, variable in SELECTION.items()
}
