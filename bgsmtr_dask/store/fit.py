"""The variables of a fit store. Groups follow ArviZ; `summary` is in every fit."""

from bgsmtr_dask.store import cohort
from bgsmtr_dask.store.schema import WORK, Variable

KIND = "fit"

_DRAW = ("chain", "draw")
_PAIR = ("variant", "phenotype")

# The cohort's labels, and what a prediction needs of it, so that a fit can be used without it.
COPIED = (
    *cohort.VARIANT_LABELS,
    *cohort.PHENOTYPE_LABELS,
    cohort.GENOTYPE_MEAN,
    cohort.PHENOTYPE_MEAN,
    cohort.PHENOTYPE_SCALE,
)


def in_summary(variable: Variable) -> Variable:
    """The fit's copy of one of `COPIED`."""
    return variable.within("summary")


def pair_column(name: str, meaning: str) -> Variable:
    return Variable(f"summary/{name}", _PAIR, "float32", meaning, "none")


MEAN = pair_column("mean", "estimate of W, in SDs of the adjusted measure per effect allele")
SD = pair_column("sd", "posterior SD, or a regression's standard error")
LOWER = pair_column("lower", "2.5% posterior quantile")
UPPER = pair_column("upper", "97.5% posterior quantile")
RHAT = pair_column("rhat", "rank-normalised split R-hat; plain split R-hat if W is stored thinned")
ESS_BULK = pair_column("ess_bulk", "bulk effective sample size of the stored draws")
ESS_TAIL = pair_column("ess_tail", "tail effective sample size of the stored draws")
P_VALUE = Variable("summary/p_value", _PAIR, "float64", "of the two-sided t test of one regression", "none")
ESTIMATES = (MEAN, SD, LOWER, UPPER)
DIAGNOSTICS = (RHAT, ESS_BULK, ESS_TAIL)

CHI2 = Variable("summary/chi2", ("variant",), "float64", "omnibus test, on as many degrees of freedom as measures")
NEG_LOG10_P = Variable("summary/neg_log10_p", ("variant",), "float64", "−log₁₀ p of the omnibus test")
MANOVA = Variable("summary/manova_neg_log10_p", ("variant",), "float64", "−log₁₀ p with no allowance for rarity")
OMNIBUS = (CHI2, NEG_LOG10_P, MANOVA)
LOCUS = Variable("summary/locus", ("variant",), "int32", "the variant's locus, by the default settings; 0 if none")

SIDE_TOTALS = Variable(
    "sides/totals",
    ("matrix", "entry", "whitening", "pair"),
    "float64",
    "T, then T_null, of each pair: left with left, left with right, and right with right",
)
SIDE_WHITENING = Variable(
    "sides/whitening_used", ("variant",), "int32", "which totals the variant was tested under; absent if there is one"
)

INFORMED = Variable("summary/informed", ("variant",), "bool", "false where the covariates determine the variant")

CHAIN = Variable("chain", ("chain",), "int64", "chain")
DRAW = Variable("draw", ("draw",), "int64", "stored draw")
HEMISPHERE = Variable("posterior/hemisphere", ("hemisphere",), "str", "row of Sigma")
OTHER_HEMISPHERE = Variable("posterior/other_hemisphere", ("other_hemisphere",), "str", "column of Sigma")
GENE_GROUP = Variable("posterior/gene_group", ("gene_group",), "str", "a gene, or a variant that has none")

W = Variable("posterior/W", _DRAW + _PAIR, "float32", "effects", "none")
SIGMA = Variable(
    "posterior/Sigma", (*_DRAW, "hemisphere", "other_hemisphere"), "float64", "covariance of left and right", "none"
)
KAPPA = Variable("posterior/kappa", _DRAW, "float64", "correlation of left and right", "none")
SIGMA2 = Variable("posterior/sigma2", _DRAW, "float64", "noise variance of the non-spatial model", "none")
OMEGA2 = Variable("posterior/omega2", (*_DRAW, "variant"), "float32", "variants' scales", "none")
TAU2 = Variable("posterior/tau2", (*_DRAW, "gene_group"), "float32", "genes' scales", "none")
PRIOR_RATIO = Variable(
    "sample_stats/prior_ratio", _DRAW, "float64", "largest prior precision, relative to the variational fit's", "none"
)
LOG_LIKELIHOOD = Variable(
    "log_likelihood/Y", (*_DRAW, "subject"), "float32", "log density of a subject's prepared measures", "none"
)

CRITERION = Variable("criteria/criterion", ("criterion",), "str", "what is given for each subject")
POINTWISE = Variable("criteria/pointwise", ("criterion", "subject"), "float64", "WAIC and LOO are −2 elpd")

ELBO = Variable("variational/elbo", ("iteration",), "float64", "the bound after each iteration")
SCALES = Variable("variational/scales", ("scale",), "float64", "1/E[1/ω²] of each variant, then of each gene")

ADJACENCY = cohort.ADJACENCY.within("constant_data")

GAMMA_GENE = Variable("cross_validation/gamma_gene", ("gamma_gene",), "float64", "penalty on genes")
GAMMA = Variable("cross_validation/gamma", ("gamma",), "float64", "penalty on variants")
CV_ERROR = Variable("cross_validation/error", ("gamma_gene", "gamma"), "float64", "held-out mean squared error")

CHAIN_STATE = Variable(f"{WORK}/chains", ("chain", "segment", "value"), "float64", "a chain after a segment", "none")
LD_WINDOWS = Variable(f"{WORK}/ld", ("block", "variant", "other_variant"), "float32", "X'X around a block", "none")
