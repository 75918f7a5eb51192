"""One variant in full, and the fits side by side."""

from collections.abc import Sequence

from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.intervals import variant_intervals
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.reporting.figures.intervals import intervals
from bgsmtr_dask.reporting.page import Block, Check, Picture, Section, Table
from bgsmtr_dask.reporting.sections.asymmetry import asymmetry_blocks
from bgsmtr_dask.reporting.sections.words import digits, store_name, with_interval
from bgsmtr_dask.words import counted, number


def fit_labels(fits: Sequence[Fitted]) -> list[str]:
    return [f"{name}: {fit.title}" for name, fit in zip(_names(fits), fits, strict=True)]


def _names(fits: Sequence[Fitted]) -> list[str]:
    names = [store_name(fit.store) for fit in fits]
    return [f"{name} ({place})" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]


def variant_section(findings: Findings, fits: Sequence[Fitted], place: int) -> Section:
    variant, tables = findings.variants.loc[place], variant_intervals(fits, place)
    name, first = variant["variant"], tables[0]
    about = [f"in {variant['gene']}"] * bool(variant["gene"])
    about += [f"effect allele {variant['effect_allele']}"] * bool(variant["effect_allele"])
    clear = int(((first["lower"] > 0) | (first["upper"] < 0)).sum())
    picture = Picture(
        intervals(name, tables, fit_labels(fits)),
        f"The effects of {name}" + (f" ({', '.join(about)})" if about else ""),
        "A point is the estimate, and its line the 95% interval where the method gives one. Each interval stands "
        "alone: it makes no allowance for the number of pairs that were looked at."
        + "".join(dict.fromkeys(fit.model.interval_caveat(fit) for fit in fits))
        + (" Fits whose lines differ in length disagree on how certain the effect is." if len(fits) > 1 else ""),
        f"The effects of {name} on {counted(len(first), 'measure')}. Intervals that exclude zero: {clear}.",
    )
    measures = max(tables, key=len)["phenotype"]
    cells = [table.reindex(measures.index)[["mean", "lower", "upper"]].to_numpy() for table in tables]
    rows = [[measure, *(with_interval(*values[row]) for values in cells)] for row, measure in enumerate(measures)]
    numbers = Table("The same in numbers", ["Measure", *_names(fits)], rows, _names(fits), folded=True)
    return Section("One variant", [picture, numbers, *asymmetry_blocks(fits[0], place)])


def comparison_section(every: Sequence[Findings]) -> Section:
    """The report's own fit comes first."""
    names = _names([findings.fit for findings in every])
    headings = ["Fit", "Method", "Measures", "ρ", "λ²", "LOO", "WAIC", "c*", "Selected", "Shared"]
    rows, warnings = [], []
    for name, findings in zip(names, every, strict=True):
        fit, rule, criteria = findings.fit, findings.rule, findings.fit.record.criteria
        loo = digits(criteria.loo, ",.0f") + "*" * bool(criteria.doubt) if criteria and criteria.is_integrated else "–"
        waic = digits(criteria.waic if criteria else None, ",.0f")
        lambda2 = digits(None) if fit.result.lambda2 is None else number(fit.result.lambda2)
        settings = digits(fit.result.rho), lambda2, loo, waic, digits(rule.c_star if rule.uses_c_star else None)
        counts = f"{findings.pairs:,}", f"{findings.shared_with(every[0]):,}"
        rows.append([name, fit.title, f"{fit.record.phenotypes:,}", *settings, *counts])
        warnings += [Check("caution", name, concern) for concern in concerns(fit) if findings is not every[0]]
    table = Table(
        "The fits side by side",
        headings,
        rows,
        headings[2:],
        "Selected counts pairs, and Shared those of them that the first fit selects too. A lower LOO is better, among "
        "fits of the same measures; a star means that it is rough for some subjects. WAIC is the paper's score. "
        "`bgsmtr compare` computes missing ones, and the standard errors of their differences.",
    )
    blocks: list[Block] = [table, *warnings]
    return Section("Other fits", blocks)
