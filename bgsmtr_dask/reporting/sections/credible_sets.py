"""The credible sets of a sparse fit."""

from bgsmtr_dask.analysis.credible_sets import set_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.reporting.figures.credible_sets import SETS_A_FIGURE, credible_sets
from bgsmtr_dask.reporting.page import Block, Picture, Section, Table
from bgsmtr_dask.words import listed

_MOST_DRAWN = 3 * SETS_A_FIGURE


def section(fit: Fitted) -> Section:
    count = fit.posterior.credible_sets
    sets = set_table(fit).groupby("credible_set")
    leads = sets.head(1).set_index("credible_set").assign(size=sets.size())
    headings = ["Set", "Lead variant", "Gene", "Likeliest pattern", "Lead's probability", "Variants", "Purity"]
    rows = [
        [
            str(row.Index),
            row.variant,
            row.gene,
            row.pattern,
            f"{row.probability:.2f}",
            f"{row.size:,}",
            f"{row.purity:.2f}",
        ]
        for row in leads.itertuples()
    ]
    note = (
        "A set holds the variant that acts with a probability of at least 95%, if the model holds. Its purity is the "
        "smallest |r| between its variants: near 1, the data can hardly tell them apart."
    )
    note += f" The first {_MOST_DRAWN} sets are drawn below." if count > _MOST_DRAWN else ""
    blocks: list[Block] = [Table("The 95% credible sets", headings, rows, headings[4:], note)]
    for first in range(1, min(count, _MOST_DRAWN) + 1, SETS_A_FIGURE):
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
