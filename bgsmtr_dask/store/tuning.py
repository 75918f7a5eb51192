"""The variables of a tuning grid's store."""

from bgsmtr_dask.store.schema import Variable

KIND = "tuning grid"

_AXES = {"rho": "spatial dependence", "lambda2": "shrinkage", "lambda2_gene": "shrinkage of genes"}
# One number for each point of the grid; NaN where there is none. They are the columns of results.csv.
SCORES = {
    "elbo": "variational bound on the log evidence; higher is better",
    "waic": "WAIC, as −2 elpd; lower is better",
    "waic_se": "standard error of WAIC",
    "p_waic": "WAIC's effective number of parameters",
    "waic_unreliable": "subjects whose variance of log p is above 0.4",
    "loo": "leave-one-out score, as −2 elpd; lower is better",
    "loo_se": "standard error of LOO",
    "loo_unreliable": "subjects whose LOO penalty is above 1",
    "c_star": "the least effect of interest that the selection used",
    "converged": "1 if the fit converged, else 0",
}


class GridVariables:
    """Over the two settings that a model tunes."""

    def __init__(self, grid: tuple[str, ...]) -> None:
        self.axes = [Variable(name, (name,), "float64", _AXES[name]) for name in grid]
        self.scores = {name: Variable(name, grid, "float64", meaning) for name, meaning in SCORES.items()}
        self.selected = Variable("selected", (*grid, "phenotype"), "int64", "variants selected for each measure")
        paths = "posterior mean of W: the regularisation paths"
        self.mean = Variable("mean", (*grid, "variant", "phenotype"), "float32", paths)
