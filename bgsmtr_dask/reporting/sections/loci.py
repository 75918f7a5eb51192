"""The omnibus test along the genome, and its loci."""

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.findings import placed
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.reporting.figures import genome
from bgsmtr_dask.reporting.figures.locus import MOST_PATTERNS, locus
from bgsmtr_dask.reporting.page import Block, Picture, Section, Table, Text
from bgsmtr_dask.words import counted, number, some

_MOST_DRAWN, _MOST_LISTED, _IN_A_CELL = 5, 4000, 3
NO_COHORT = Section("Loci", [Text("The loci are left out: they need the cohort, which was not found.")])


def summary(scan: Scan) -> str:
    count = {0: "no locus", 1: "one locus"}.get(len(scan.loci), f"{len(scan.loci):,} loci")
    found = f" The omnibus test finds {count} at p ≤ {number(scan.settings.p1)}."
    return found if np.isfinite(scan.scores).any() else ""


def methods(scan: Scan) -> str:
    return (
        f"Each variant was tested against {counted(scan.test.fit.record.phenotypes, 'measure')} at once by a "
        "multivariate analysis of variance (the omnibus test). Where the measures had heavy tails, the p-values of "
        "rarer variants allowed for the statistic's variance and skewness under permutation. A locus was "
        f"{scan.settings.in_words()}."
    )


def section(scan: Scan) -> Section:
    if not np.isfinite(scan.scores).any():
        return Section("Loci", [Text("There is no omnibus test: there are too few subjects for so many measures.")])
    blocks: list[Block] = [] if placed(scan.variants).empty else [_manhattan(scan)]
    blocks.append(_quantiles(scan))
    if len(scan.loci):
        drawn = scan.table["locus"][~scan.table["locus"].isin(scan.echoes)].head(_MOST_DRAWN)
        blocks += [_table(scan), *(_locus(scan, place) for place in drawn)]
    return Section("Loci", blocks)


def _manhattan(scan: Scan) -> Picture:
    top, unplaced = scan.variants.loc[np.nanargmax(scan.scores)], len(scan.variants) - len(placed(scan.variants))
    return Picture(
        genome.omnibus_manhattan(scan),
        "The omnibus test along the genome",
        "Each point is a variant, tested for an effect on any of the measures. The dashed line is "
        f"p = {number(scan.settings.p1)}."
        + (f" Left out for want of a position: {counted(unplaced, 'variant')}." if unplaced else ""),
        f"Manhattan plot of the omnibus test. The highest is {top['variant']}, at −log₁₀ p = {top['neg_log10_p']:.1f}.",
    )


def _quantiles(scan: Scan) -> Picture:
    return Picture(
        genome.quantiles(scan.test.fit, scan.chi2, scan.scores),
        "The omnibus test against chance",
        "This QQ plot shows the sorted p-values against those expected if no variant had an effect. The band is their "
        "95% range for independent variants. The inflation is χ² divided by its expected value. Relatives and "
        "ancestry raise it unless they are allowed for, but so do many small real effects.",
        f"QQ plot of {counted(int(np.isfinite(scan.scores).sum()), 'omnibus test')}.",
    )


def _span(start: int, end: int) -> str:
    return "" if pd.isna(start) else f"{start:,}" if start == end else f"{start:,}–{end:,}"


def _table(scan: Scan) -> Table:
    table = scan.table.head(_MOST_LISTED)
    sets = scan.sets.groupby("locus").groups
    headings = ["Locus", "Chr.", "Positions", "Lead variant", "Genes", "Measure moved most", "Sets", "Variants"]
    rows = [
        [
            *(str(row.locus), row.chromosome, _span(row.start, row.end), row.lead_variant),
            *(some(row.genes.split(";"), _IN_A_CELL), row.top_phenotype, some(sets.get(row.locus, []), _IN_A_CELL)),
            *(f"{row.variants:,}", f"{row.neg_log10_p:,.1f}"),
        ]
        for row in table.itertuples()
    ]
    members = scan.variants.iloc[scan.loci.places].sort_values("neg_log10_p", ascending=False, kind="stable")
    variants = members.groupby("locus")["variant"].agg(list)
    also = [[*row.genes.split(";")[_IN_A_CELL:], *variants[row.locus][1:]] for row in table.itertuples()]
    note = f"A locus is {scan.settings.in_words()}."
    note += " Sets are the credible sets that share a variant with it, or lie within it." * bool(sets)
    note += " A locus without one may be an echo of a neighbour's, through LD." * bool(scan.echoes)
    note += f" These are the first {len(table):,} of {len(scan.loci):,}." * (len(table) < len(scan.loci))
    note += " `bgsmtr summary --by locus` writes the whole table."
    return Table("The loci", [*headings, "−log₁₀ p"], rows, ("Variants", "−log₁₀ p"), note, also=also)


def _locus(scan: Scan, place: int) -> Picture:
    row, count = scan.table.iloc[place - 1], int((scan.sets["locus"] == place).sum())
    figure, genes = locus(scan, place), some(row["genes"].split(";"), _IN_A_CELL)
    has_ld = scan.cohort is not None
    caption = "Above, the omnibus test of each variant" + (
        ", coloured by its LD with the lead. " if has_ld else "; the LD is left out, as it needs the cohort. "
    )
    caption += "Then the probability that each variant has an effect, from the sparse fit. " * bool(scan.mapped)
    which = (
        f"the strongest {MOST_PATTERNS} of the locus's {count} credible sets"
        if count > MOST_PATTERNS
        else "each of the locus's own credible sets"
    )
    caption += f"Below, the effect of {which if count else 'the lead variant'} on each region, with 95% intervals, in "
    caption += "SDs of the measure for each copy of the effect allele."
    if not scan.mapped and place == 1:
        caption += " With a sparse fit of the cohort, the report also shows inclusion probabilities."
    return Picture(
        figure,
        f"Locus {place}: {row['lead_variant']}" + (f" ({genes})" if genes else ""),
        caption,
        f"The tests around {row['lead_variant']}, whose locus has {counted(row['variants'], 'variant')}. It moves "
        f"{row['top_phenotype']} most.",
    )
