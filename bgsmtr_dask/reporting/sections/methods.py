"""What was done to get a fit, in words that could go into a paper."""

from bgsmtr_dask.analysis.account import METHOD_NAMES
from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.reporting.sections.words import sizes
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.words import counted, listed, number

_FILTERS = {
    "mind": "subjects with more than {:.3g} of their genotypes missing",
    "king_cutoff": "one of each two subjects with a kinship above {:.3g}",
    "geno": "variants with more than {:.3g} of their genotypes missing",
    "hwe": "variants with a Hardy–Weinberg p below {:.3g}",
    "maf": "variants with a minor allele frequency below {:.3g}",
}


def paragraph(findings: Findings, cohort: tuple[Store, Record] | None) -> str:
    """Of the cohort's record it takes settings only: the rest names subjects and files."""
    record = findings.fit.record
    sentences = [
        f"We analysed {sizes(record)} with bgsmtr-dask {record['package_version']}.",
        *(_preparation(*cohort) if cohort else ["(The cohort was not found, so its preparation is not described.)"]),
        "Each adjusted measure was scaled to a standard deviation (SD) of 1, and genotypes were counts of the effect "
        "allele, with a variant's mean in place of a missing one.",
        *_MODELS[record["model"]](record, cohort),
        *_inference(record),
        f"Pairs of a variant and a measure were selected by {findings.rule.in_words()}.",
    ]
    return " ".join(sentences)


def _preparation(store: Store, record: Record) -> list[str]:
    settings, sentences = record["settings"], []
    if filters := [text.format(settings[name]) for name, text in _FILTERS.items() if name in settings]:
        sentences.append(f"We left out {listed(filters)}.")
    if settings.get("impute_measures"):
        sentences.append("Missing measures were imputed.")
    adjusted = "Measures were" if settings.get("adjust_phenotypes_only") else "Measures and genotypes were"
    weighted = ", by weighted least squares" if store.has(cohort_names.WEIGHT) else ""
    if not store.has(cohort_names.COVARIATES):
        return [*sentences, f"{adjusted} centred{weighted}; there were no covariates."]
    # A covariate's levels could be subjects' IDs, or families'. Its name cannot.
    terms = [covariate["name"] for covariate in record["details"]["covariates"]]
    return [*sentences, f"{adjusted} adjusted for {listed(terms)}{weighted}."]


def _setting(record: Record, name: str, symbol: str, automatic: str) -> str:
    rule = {"auto": automatic, "moment": "by the moment rule"}.get(record["settings"][name], "fixed in advance")
    return f"{symbol} = {number(record[name])} ({rule})"


def _spatial(record: Record, cohort: tuple[Store, Record] | None) -> list[str]:
    settings, automatic = record["settings"], "chosen by the variational bound"
    adjacency, unpaired = "", 0
    if cohort:
        unpaired = cohort[1]["phenotypes"] - record["phenotypes"]
        given = cohort[0].has(cohort_names.ADJACENCY)
        adjacency = ", on a given adjacency" if given else ", with their absolute correlations as the adjacency"
    left, between, right = settings["sigma_scale"]
    rho, lambda2 = _setting(record, "rho", "ρ", automatic), _setting(record, "lambda2", "λ²", automatic)
    return [
        "We fitted the Bayesian spatial regression of Song, Ge, Cao, Wang and Nathoo (arXiv:1901.00068): a group-lasso "
        "prior on each variant's effects, and bivariate conditional autoregressive noise over "
        f"{counted(record['phenotypes'] // 2, 'region')} with a left and a right measure{adjacency}.",
        *[f"It left out {counted(unpaired, 'measure')} without a partner."] * bool(unpaired),
        f"The settings were {rho} and {lambda2}.",
        f"The covariance Σ of left and right had an inverse Wishart prior with {settings['sigma_dof']:g} degrees of "
        f"freedom and the scale matrix [{left:g}, {between:g}; {between:g}, {right:g}]; their correlation was "
        f"estimated at {record['kappa']:.2f}.",
    ]


def _two_lambdas(record: Record) -> str:
    automatic = "by 5-fold cross-validation"
    genes, variants = _setting(record, "lambda2_gene", "λ₁²", automatic), _setting(record, "lambda2", "λ₂²", automatic)
    return f"The shrinkage was {genes} on genes and {variants} on variants."


def _nonspatial(record: Record, cohort: object) -> list[str]:
    return [
        "We fitted the Bayesian group-sparse multi-task regression of Greenlaw et al. (2017), whose noise is "
        "independent between measures.",
        _two_lambdas(record),
    ]


def _wang(record: Record, cohort: object) -> list[str]:
    return [
        f"We computed the group-sparse estimate of Wang et al. (2012), with penalties of {record['gamma_gene']:.4g} on "
        f"genes and {record['gamma']:.4g} on variants.",
        _two_lambdas(record),
    ]


def _sparse(record: Record, cohort: object) -> list[str]:
    return [
        "We fitted a sparse regression in which the effects are a sum of single effects. Each lies on one variant, "
        "and has a pattern over the measures from a mixture whose weights were learned; the covariance of the noise "
        "was estimated too. The posterior was approximated by variational Bayes, and summarised by 95% credible sets."
    ]


def _marginal(record: Record, cohort: object) -> list[str]:
    return [f"We regressed each measure on each variant alone by least squares: {record['tests']:,} two-sided t tests."]


_MODELS = {"spatial": _spatial, "nonspatial": _nonspatial, "wang": _wang, "sparse": _sparse, "marginal": _marginal}


def _inference(record: Record) -> list[str]:
    settings, method = record["settings"], METHOD_NAMES[record["method"]]
    if record["method"] == "gibbs":
        thinned = f", keeping one iteration in {settings['thin']}" if settings["thin"] > 1 else ""
        stored = f"Intervals and tail probabilities come from one draw in {record['stride']}."
        return [
            f"The posterior came from {method}: {counted(settings['chains'], 'chain')} of {settings['draws']:,} draws "
            f"after {settings['warmup']:,} iterations of warm-up{thinned} (seed {settings['seed']}).",
            *[stored] * (record["stride"] > 1),
        ]
    if record["method"] not in ("vb", "mean-field"):
        return []
    blocks = ", with SDs from blocks of neighbouring variants" if record["route"] == "iterative" else ""
    return [f"The posterior was approximated by {method}, in {counted(record['iterations'], 'iteration')}{blocks}."]
