"""What was done to get a fit, in words that could go into a paper."""

from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.reporting.sections.words import sizes
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.words import counted, listed

_FILTERS = {
    "mind": "subjects with more than {:.3g} of their genotypes missing",
    "king_cutoff": "one of each two subjects with a kinship above {:.3g}",
    "geno": "variants with more than {:.3g} of their genotypes missing",
    "hwe": "variants with a Hardy–Weinberg p below {:.3g}",
    "maf": "variants with a minor allele frequency below {:.3g}",
}


def paragraph(findings: Findings, data: Data | None) -> str:
    """Of the cohort's record it takes settings only: the rest names subjects and files."""
    fit = findings.fit
    sentences = [
        f"We analysed {sizes(fit.record)} with bgsmtr-dask {fit.origin.package_version}.",
        *(
            _preparation(data, data.record())
            if data
            else ["(The cohort was not found, so its preparation is not described.)"]
        ),
        "Each adjusted measure was scaled to a standard deviation (SD) of 1, and genotypes were counts of the effect "
        "allele, with a variant's mean in place of a missing one.",
        *([fit.record.kinship.in_words()] if fit.record.kinship else []),
        of_the_model(findings, data),
    ]
    return " ".join(sentences)


def of_the_model(findings: Findings, data: Data | None) -> str:
    selection = f"Pairs of a variant and a measure were selected by {findings.rule.in_words()}."
    return " ".join([*findings.fit.model.describe(findings.fit, data), selection])


def _preparation(data: Data, record: Record) -> list[str]:
    settings, sentences = record["settings"], []
    if data.is_part:
        whole = f"{counted(record['variants'], 'variant')} and {counted(record['phenotypes'], 'measure')}"
        sentences.append(f"They were picked from a cohort of {whole}.")
    elif unpaired := record["phenotypes"] - data.measures:
        sentences.append(f"The model left out {counted(unpaired, 'measure')} without a partner.")
    if filters := [text.format(settings[name]) for name, text in _FILTERS.items() if name in settings]:
        sentences.append(f"We left out {listed(filters)}.")
    if settings.get("impute_measures"):
        sentences.append("Missing measures were replaced by their means.")
    if settings.get("missing_measures") == "conditional":
        sentences.append(
            "Missing measures were filled from each subject's other measures and covariates under a multivariate "
            "normal model, and estimates and errors allow for that."
        )
    adjusted = "Measures were" if settings.get("adjust_phenotypes_only") else "Measures and genotypes were"
    weighted = ", by weighted least squares" if data.has(cohort_names.WEIGHT) else ""
    if data.has(cohort_names.COVARIATES):
        # A covariate's levels could be subjects' IDs, or families'. Its name cannot.
        terms = [covariate["name"] for covariate in record["details"]["covariates"]]
        sentences.append(f"{adjusted} adjusted for {listed(terms)}{weighted}.")
    else:
        sentences.append(f"{adjusted} centred{weighted}; there were no covariates.")
    if settings.get("rank_normal"):
        sentences.append(
            "Each adjusted measure was turned into normal scores by rank and adjusted again, so effects are in those "
            "scores."
        )
    return sentences
