"""The variables of a tuning grid's store."""

from bgsmtr_dask.store.schema import Variable

KIND = "tuning grid"

_GRID = ("rho", "lambda2")

RHO = Variable("rho", ("rho",), "float64", "spatial dependence")
LAMBDA2 = Variable("lambda2", ("lambda2",), "float64", "shrinkage")

# One number for each point of the grid; NaN where WAIC was not computed. They are the columns of results.csv.
SCORES = {
    name: Variable(name, _GRID, "float64", meaning)
    for name, meaning in {
        "elbo": "variational bound on the log evidence; higher is better",
        "waic": "WAIC, as −2 elpd; lower is better",
        "waic_se": "standard error of WAIC",
        "p_waic": "WAIC's effective number of parameters",
        "waic_unreliable": "subjects whose variance of log p is above 0.4",
        "loo": "PSIS-LOO, as −2 elpd; lower is better",
        "loo_se": "standard error of LOO",
        "loo_unreliable": "subjects whose Pareto k is too large",
        "c_star": "the least effect of interest that the selection used",
        "converged": "1 if the fit converged, else 0",
    }.items()
}
SELECTED = Variable("selected", (*_GRID, "phenotype"), "int64", "variants selected for each measure")
MEAN = Variable("mean", (*_GRID, "variant", "phenotype"), "float32", "posterior mean of W: the regularisation paths")
