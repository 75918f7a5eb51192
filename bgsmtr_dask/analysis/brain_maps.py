"""What is drawn on a brain: a value for each measure, with its interval and its region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.heritability import Heritability
from bgsmtr_dask.analysis.regions import asymmetry_doubt, region_effects
from bgsmtr_dask.cohort.anatomy import stored_atlas
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.atlases.atlas import GUESSED, Atlas
from bgsmtr_dask.readers.atlases.matching import Matching, match_measures
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store


@dataclass(frozen=True)
class BrainMap:
    """`table` is indexed by the measures that lie in a region. It has their `region`, `kind` and `value`, and
    `is_clear`: whether the 95% interval excludes zero. `unmatched` are the other measures. The values of a
    credible set's lead are conditional: they are the set's, given that its effect lies on that variant."""

    atlas: Atlas
    table: pd.DataFrame
    unmatched: list[str]
    has_intervals: bool
    is_conditional: bool = False
    doubt: str = ""


def locate_measures(fit: Fitted | None, data: Data | None, atlas: Atlas | None = None) -> Matching:
    """In `atlas`, or else in the cohort's. All the cohort's names count, since some may rule an atlas out."""
    if data is None:
        assert fit is not None
        measures, regions, sides = map(fit.copied, names.PHENOTYPE_LABELS)
    else:
        measures, regions, sides = map(Store(data.url).read, names.PHENOTYPE_LABELS)
        atlas = atlas or stored_atlas(data.url, data.record()["inputs"].get("atlas"))
    pairs = [(str(regions[left]), *measures[left : left + 2].tolist()) for left in np.flatnonzero(sides == "left")]
    matching = match_measures(atlas or GUESSED, measures.tolist(), pairs)
    matching.require_some(measures)
    return matching


def _mapped(matching: Matching, measures: Array, value: Array, lower: Array, upper: Array) -> BrainMap:
    table = pd.DataFrame({"value": value, "is_clear": (lower > 0) | (upper < 0)}, measures.tolist())
    matches = {name: matching.matches[name] for name in table.index if name in matching.matches}
    places = pd.DataFrame(list(matches.values()), list(matches), ["region", "kind"])
    unmatched = [name for name in table.index if name not in matches]
    return BrainMap(matching.atlas, places.join(table).dropna(), unmatched, not np.isnan(lower).all())


def effect_map(matching: Matching, fit: Fitted, place: int) -> BrainMap:
    found = fit.posterior.given_effect().estimates(place)
    mapped = _mapped(matching, fit.copied(names.PHENOTYPE), found["mean"], found["lower"], found["upper"])
    return replace(mapped, is_conditional=fit.posterior.leads_a_set(place))


def asymmetry_map(matching: Matching, fit: Fitted, place: int) -> BrainMap:
    """Each pair's left minus right, at its left measure."""
    table = region_effects(fit, place, given_effect=True)
    mean, lower, upper = (table[f"asymmetry_{name}"].to_numpy() for name in ("mean", "lower", "upper"))
    measures = np.concatenate([table["left"].to_numpy(object), table["right"].to_numpy(object)])
    mapped = _mapped(matching, measures, np.r_[mean, -mean], np.r_[lower, -upper], np.r_[upper, -lower])
    # By the atlas's sides, which are those of the measures' names even where --pairs has them the other way round.
    is_left = [matching.atlas.regions[region].side != "right" for region in mapped.table["region"]]
    mapped = replace(mapped, table=mapped.table.loc[is_left], doubt=asymmetry_doubt(fit))
    return replace(mapped, is_conditional=fit.posterior.leads_a_set(place))


def heritability_map(matching: Matching, found: Heritability) -> BrainMap:
    measures, h2, error = (found.table[name].to_numpy() for name in ("phenotype", "h2", "h2_se"))
    return _mapped(matching, measures, h2, h2 - 1.96 * error, h2 + 1.96 * error)
