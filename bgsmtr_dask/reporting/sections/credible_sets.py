"""The credible sets of a sparse fit."""

from bgsmtr_dask.analysis.credible_sets import set_leads, set_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.reporting.figures.credible_sets import SETS_A_FIGURE, credible_sets
from bgsmtr_dask.reporting.page import Block, Picture, Section, Table
from bgsmtr_dask.words import listed

_MOST_DRAWN = 3 * SETS_A_FIGURE


def section(fit: Fitted, scan: Scan | None) -> Section:
    count = fit.posterior.credible_sets
    leads = scan.sets if scan and scan.mapped is fit else set_leads(set_table(fit)).assign(locus=0)
    headings = ["Set", "Locus", "Lead variant", "Position", "Gene", "Likeliest pattern"]
    numeric = ["Lead's probability", "Variants", "Purity"]
    rows = [
        [
            *(str(row.Index), str(row.locus or ""), row.variant),
            *(f"{row.chromosome}:{row.position}" if row.position else "", row.gene, row.pattern),
            *(f"{row.probability:.2f}", f"{len(row.others) + 1:,}", f"{row.purity:.2f}"),
        ]
        for row in leads.itertuples()
    ]
    note = (
        "If the model is right, each set contains a causal variant with a probability of at least 95%. Its purity is "
        "the smallest absolute correlation between its variants. Near 1, the data can hardly tell them apart."
    )
    if scan and not leads["locus"].all():
        note += " A set has no locus if none of its variants passes the omnibus test."
    # Of many sets, the strongest are in the figures of their loci too.
    drawn = count if count <= _MOST_DRAWN else SETS_A_FIGURE
    note += f" The first {drawn} sets are drawn below." if count > drawn else ""
    table = Table("The 95% credible sets", [*headings, *numeric], rows, numeric, note, also=list(leads["others"]))
    blocks: list[Block] = [table]
    for first in range(1, drawn + 1, SETS_A_FIGURE):
        last = min(count, first + SETS_A_FIGURE - 1)
        picture = Picture(
            credible_sets(fit, first),
            f"Sets {first} to {last}, and their patterns" if last > first else f"Set {first}, and its pattern",
            "On the left, the probability that the set's effect lies on each of its variants. On the right, that "
            "effect on each region if it lies on the first of them, with 95% intervals, in SDs of the measure for "
            "each copy of the effect allele.",
            f"The effects over the regions of the sets led by {listed(list(leads['variant'].loc[first:last]))}.",
        )
        blocks.append(picture)
    return Section("Credible sets", blocks)
