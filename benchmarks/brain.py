"""The time to draw a brain of 82 regions and put it in a report, and its size there."""

import time

import numpy as np
from measure import announce, row

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.messages import silenced
from bgsmtr_dask.readers.atlases.regions import CORTEX, SUBCORTEX
from bgsmtr_dask.reporting.page import Page, Section, render
from bgsmtr_dask.reporting.sections import brain


def main() -> None:
    rng = np.random.default_rng(0)
    names = [f"{side}_{region}" for region in CORTEX + SUBCORTEX for side in ("lh", "rh")]
    counts, measures = rng.binomial(2, 0.3, (300, 3)), rng.normal(size=(300, len(names)))
    with silenced():
        fit = Fitted.open(
            bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures, phenotype_names=names), model="marginal")
        )
    announce()
    row("variant", "seconds for its two pictures", "kB of its effects", "kB of its asymmetries", heading=True)
    for place in range(3):
        start = time.process_time()
        section = brain.section(fit, [place], fit.data())
        pages = [render(Page("", "", "", "", None, [Section("", [block])])) for block in section.blocks[1:]]
        sizes = (len(page.partition('src="')[2].partition('"')[0]) // 1000 for page in pages)
        row(place + 1, f"{time.process_time() - start:.2f}", *sizes)


if __name__ == "__main__":
    main()
