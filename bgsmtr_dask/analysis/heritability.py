"""Each measure's heritability, and the genetic correlation of left with right."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths.genetics.heritability import estimate
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import kinship as names
from bgsmtr_dask.store.measures import GAP_INFLATION
from bgsmtr_dask.words import some

# Standard errors of an h² of 0: beyond the first the others are rough, and beyond the second any h² is plausible.
_ROUGH, _HOPELESS = 0.2, 0.5
_END = 1e-3
MEANING = (
    "h² is the share of an adjusted measure's variance that follows the relationship matrix, by REML. In families, a "
    "shared home counts as heritability."
)


@dataclass(frozen=True)
class Heritability:
    """`table` has a row for each measure, and `labels` its `phenotype`, `region` and `side`."""

    table: pd.DataFrame
    labels: pd.DataFrame
    cautions: list[str]


def heritability(data: Data) -> Heritability:
    if data.kinship is None:
        raise BgsmtrError(
            f"{data.url} has no relationship matrix, and heritability is estimated from one. Ingest with --kinship."
        )
    eigenvalues, paired = data.read(names.EIGENVALUES), 2 * data.pairs
    # The mean diagonal of K once it is centred: the variance among the subjects that a V_g of 1 gives.
    size = eigenvalues @ (1 - data.read(names.ROTATED_ONES) ** 2 / data.subjects) / data.subjects
    rotated = data.read(names.ROTATED), data.read(names.ROTATED_BASIS)
    found = estimate(eigenvalues / max(size, 1e-12), *rotated, data.pairs, _HOPELESS)
    if data.has(GAP_INFLATION):  # pseudo-values have the measure's genetic variance, and more noise
        inflation = data.read(GAP_INFLATION)
        found = replace(found, h2=np.minimum(found.h2 * inflation, 1), h2_se=found.h2_se * inflation)
    labelled = (cohort_names.PHENOTYPE, cohort_names.REGION, cohort_names.SIDE)
    labels = pd.DataFrame({variable.name: data.read(variable) for variable in labelled})
    measures, heritable = labels["phenotype"].to_numpy(), found.h2 > 2 * found.h2_se
    table = pd.DataFrame({"phenotype": measures, "h2": found.h2, "h2_se": found.h2_se})
    for name, values in (("rg_sides", found.rg), ("rg_sides_se", found.rg_se)):
        table[name] = pd.Series(np.where(heritable[:paired:2] & heritable[1:paired:2], values, np.nan).repeat(2))
    if found.null_error > _HOPELESS:
        return Heritability(table, labels, ["Too few subjects are related to estimate heritability."])
    regions, rg = labels["region"].to_numpy()[:paired:2], table["rg_sides"].to_numpy()[:paired:2]
    at_end = "At the end of its range, its standard error gives no valid interval"
    cases = {
        f"h² is 0 or 1 for {{}}. {at_end}.": measures[np.minimum(found.h2, 1 - found.h2) < _END],
        f"The genetic correlation is 1 or −1 for {{}}. {at_end}.": regions[1 - np.abs(rg) < _END],
        "No genetic correlation is given for {}. It needs two distinct sides, each with an h² above twice its standard "
        "error.": regions[np.isnan(rg)],
    }
    cautions = [text.format(some(which)) for text, which in cases.items() if len(which)]
    rough = (
        "Few subjects are related, so every estimate is imprecise: even an h² of 0 would have a standard error of "
        f"{found.null_error:.2f}."
    )
    return Heritability(table, labels, [rough] * (found.null_error > _ROUGH) + cautions)
