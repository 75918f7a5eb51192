"""What a fit found."""

import numpy as np

from bgsmtr_dask.analysis.findings import Findings, placed
from bgsmtr_dask.analysis.genes import gene_table
from bgsmtr_dask.analysis.intervals import variant_intervals
from bgsmtr_dask.reporting.figures import genome, selection
from bgsmtr_dask.reporting.figures.measures import MOST_NAMED
from bgsmtr_dask.reporting.figures.selection_map import selection_map
from bgsmtr_dask.reporting.page import Block, Picture, Section, Table, Text
from bgsmtr_dask.reporting.sections.words import digits, with_interval
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as sparse_names
from bgsmtr_dask.words import counted, listed

_TABLE_ROWS = 15
_NAMED = 3


def headline(findings: Findings) -> str:
    if sets := findings.fit.posterior.credible_sets:
        return f"{counted(sets, 'credible set')} found"
    if not findings.pairs:
        return "No variant is selected"
    measures = int(np.count_nonzero(findings.overview.tally.sum(axis=0)))
    return f"{counted(len(findings.selected_variants), 'variant')} selected, for {counted(measures, 'measure')}"


def summary(findings: Findings) -> str:
    count = {0: "none is", 1: "one is"}.get(findings.pairs, f"{findings.pairs:,} are")
    rule = (
        f"Of {findings.fit.pairs:,} pairs of a variant and a measure, {count} selected by {findings.rule.in_words()}."
    )
    if sets := findings.fit.posterior.credible_sets:
        leads = findings.variants["variant"][findings.fit.store.read(sparse_names.LEAD)[:_NAMED]]
        named = listed([*leads, *[f"{sets - _NAMED:,} more"] * (sets > _NAMED)])
        return f"A set is one effect, with the variants on which it may lie. The likeliest: {named}. {rule}"
    if not findings.pairs:
        return f"{rule} That does not show that there are no effects: small ones need more subjects."
    leaders = [
        f"{row.variant} ({f'{row.gene}, ' if row.gene else ''}{counted(row.selected_pairs, 'measure')})"
        for row in findings.leading.head(_NAMED).itertuples()
    ]
    return f"{rule} {'The leading variants are' if len(leaders) > 1 else 'The variant is'} {listed(leaders)}."


def section(findings: Findings) -> Section:
    if not findings.variants["strength"].any():
        return Section("Findings", [Text("Every effect is estimated as zero, so there is nothing to map.")])
    blocks: list[Block] = [map_picture(findings), _variants(findings)]
    if (findings.selected_variants["gene"] != "").any():
        blocks.append(_genes(findings))
    if findings.pairs:
        blocks.append(_overview(findings))
    if placed(findings.variants).empty:
        blocks.append(Text("There is no Manhattan plot, because the variants' positions are not known."))
    else:
        blocks.append(_manhattan(findings))
    return Section("Findings", blocks)


def _which(findings: Findings, shown: int) -> str:
    total = len(findings.selected_variants)
    if not total:
        return f"the {counted(shown, 'strongest variant')}, though none is selected"
    return "the selected variants" if shown == total else f"the {shown} of {total:,} selected variants with most pairs"


def map_picture(findings: Findings) -> Picture:
    which = _which(findings, len(findings.leading))
    grouped = ", grouped by gene" if (findings.leading["gene"] != "").any() else ""
    return Picture(
        selection_map(findings),
        "Selection map",
        f"The rows are {which}{grouped}; the columns are measures. Red means that the effect allele raises the "
        "measure, and blue that it lowers it. A dot marks a selected pair. Variants in linkage disequilibrium (LD) "
        "share their evidence, so a selected variant may only stand near the one that acts.",
        f"Heat map of the effects of {which}, with {counted(findings.mask(findings.leading.index).sum(), 'pair')} "
        "marked as selected.",
    )


def _variants(findings: Findings) -> Table:
    fit, rows = findings.fit, []
    shown = findings.leading.head(_TABLE_ROWS)
    for row in shown.itertuples():
        best = np.lexsort((fit.posterior.pair_strengths(row.Index), findings.mask(row.Index)))[-1]
        pair = variant_intervals([fit], row.Index)[0].iloc[best]
        effect = with_interval(pair["mean"], pair["lower"], pair["upper"])
        rows.append([row.variant, row.gene, row.effect_allele, f"{row.selected_pairs:,}", pair["phenotype"], effect])
    effect = "Effect (95% interval)" if fit.posterior.has_intervals else "Effect"
    headings = ["Variant", "Gene", "Effect allele", "Selected pairs", "Strongest measure", effect]
    return Table(
        "Leading variants",
        headings,
        rows,
        ("Selected pairs", effect),
        f"These are {_which(findings, len(shown))}. Effects are in standard deviations (SDs) of the adjusted measure "
        "for each copy of the effect allele. `bgsmtr select` lists every selected pair."
        + fit.model.interval_caveat(fit),
    )


def _genes(findings: Findings) -> Table:
    variants = findings.variants
    genes = gene_table(variants[variants["gene"].isin(findings.selected_variants["gene"])])
    headings = ["Gene", "Variants", "Selected variants", "Selected pairs", "Root mean square effect"]
    rows = [
        [
            row.gene,
            f"{row.variants:,}",
            f"{row.selected_variants:,}",
            f"{row.selected_pairs:,}",
            digits(row.rms_mean, "#.2g"),
        ]
        for row in genes.head(_TABLE_ROWS).itertuples()
    ]
    note = f"The first {len(rows)} of {len(genes):,}, by selected pairs." if len(rows) < len(genes) else ""
    return Table("Genes with a selected variant", headings, rows, headings[1:], note)


def _overview(findings: Findings) -> Picture:
    overview, counts = findings.overview, findings.overview.tally.sum(axis=0)
    width = overview.bins[0].stop
    mark = "is a selected pair" if width == 1 else f"means a selected pair among {width:,} neighbouring variants"
    bands = f" Each band is a {overview.grouped_by}, named where there is room." if overview.grouped_by else ""
    return Picture(
        selection.selected_pairs(findings),
        "Every selected pair",
        f"A mark {mark}.{bands} A column of marks is a variant that acts on many regions. The bars count the variants "
        "selected for each measure." + " The measures are too many to name each." * (len(counts) > MOST_NAMED),
        f"The {counted(findings.pairs, 'selected pair')} by variant and measure. The measure with most is "
        f"{findings.fit.copied(cohort_names.PHENOTYPE)[counts.argmax()]}, with {counts.max():,}.",
    )


def _manhattan(findings: Findings) -> Picture:
    shown, strength = placed(findings.variants), findings.fit.posterior.strength_name
    top, unplaced = shown.loc[shown["strength"].idxmax()], len(findings.variants) - len(shown)
    return Picture(
        genome.manhattan(findings),
        "Manhattan plot",
        f"Each point is a variant, at its position. Its height is its {strength}: the higher it stands, the "
        "stronger the sign of an effect on some measure."
        + (f" Left out for want of a position: {counted(unplaced, 'variant')}." if unplaced else ""),
        f"The {strength} of {counted(len(shown), 'variant')} along the genome. The highest is {top['variant']}, at "
        f"{top['strength']:.3g}.",
    )
