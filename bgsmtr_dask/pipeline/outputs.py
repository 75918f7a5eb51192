"""The tables of a run."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.heritability import heritability
from bgsmtr_dask.analysis.loci import Omnibus, locus_table
from bgsmtr_dask.analysis.regions import region_table
from bgsmtr_dask.analysis.run_fits import Fits
from bgsmtr_dask.analysis.set_tables import set_effect_table, set_region_table
from bgsmtr_dask.api.results import select, summary
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.pipeline.folder import source_of
from bgsmtr_dask.store.sparse import LEAD
from bgsmtr_dask.store.tables import write_table
from bgsmtr_dask.words import listed

REPORT = "report.html"
_SETS = "The credible sets"
# The tables, grouped as a reader is told of them.
_GUIDE = {
    _SETS: {
        "credible_sets.csv": "their variants",
        "set_effects.csv": "their effect on each measure",
        "set_regions.csv": "left against right",
    },
    "The scan": {"loci.csv": "", "variants.csv": "", "scan_regions.csv": "left against right, not shrunk"},
    "The pairs of a variant and a measure that each model selects": {
        "sparse_selected.csv": "",
        "spatial_selected.csv": "",
    },
    "More": {"spatial_regions.csv": "left against right by the spatial model", "heritability.csv": ""},
}
TABLES = [name for group in _GUIDE.values() for name in group]


def guide(names: Collection[str], *, has_sets: bool) -> list[str]:
    """Where to look, among these tables."""
    groups = {
        topic: [name + f" ({what})" * bool(what) for name, what in group.items() if name in names]
        for topic, group in _GUIDE.items()
        if has_sets or topic != _SETS
    }
    return [f"{topic}: {listed(files)}." for topic, files in groups.items() if files]


@dataclass(frozen=True)
class Output:
    """`write` takes the path, and `source` is a digest of all that the file depends on."""

    source: str
    write: Callable[[str], object]


def tables(fits: Fits, alpha: float) -> dict[str, Output]:
    data, tested, mapped, spatial = fits.data, fits.tested, fits.mapped, fits.spatial

    def summarised(fit: Fitted, by: str) -> Output:
        return Output(source_of(fit.origin.fingerprint), partial(summary, fit.store.url, by=by, force=True))

    def selected(fit: Fitted) -> Output:
        return Output(source_of(fit.origin.fingerprint, alpha), partial(select, fit.store.url, alpha=alpha, force=True))

    of_sets = source_of(mapped.origin.fingerprint)
    outputs = {
        "credible_sets.csv": summarised(mapped, "set"),
        "set_effects.csv": Output(of_sets, partial(_write, set_effect_table, mapped)),
        "sparse_selected.csv": selected(mapped),
        "loci.csv": summarised(tested, "locus"),
        "variants.csv": summarised(tested, "variant"),
    }
    if data.pairs:
        outputs["set_regions.csv"] = Output(of_sets, partial(_write, set_region_table, mapped))
        outputs["scan_regions.csv"] = Output(of_sets, partial(_write, _regions_of_leads, fits))
    if spatial:
        outputs |= {"spatial_selected.csv": selected(spatial), "spatial_regions.csv": summarised(spatial, "region")}
    if data.kinship:
        outputs["heritability.csv"] = Output(
            source_of(data.inputs), partial(_write, lambda of: heritability(of).table, data)
        )
    return {name: outputs[name] for name in TABLES if name in outputs}


def _regions_of_leads(fits: Fits) -> pd.DataFrame:
    test = Omnibus.of(fits.tested)
    of_loci = locus_table(test, test.loci(Clumping(), Cluster())).index
    return region_table(fits.tested, [*fits.mapped.store.read(LEAD), *of_loci])


def _write(table: Callable[[Any], pd.DataFrame], of: Fitted | Fits | Data, path: str) -> None:
    write_table(table(of), path, force=True)
