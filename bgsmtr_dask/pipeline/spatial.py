"""Which variants a run gives the spatial model, and how it fits them.

It goes by the data alone and never by the machine, so that a run makes the same choice everywhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.api.fit import Fitting
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store import sparse as sparse_names
from bgsmtr_dask.words import counted

SCOPES = ("auto", "all", "loci", "none")
_SAMPLED, _VARIATIONAL = FitSettings(method="gibbs"), FitSettings(method="vb")
# What is affordable: each method's rough seconds on one core, and the bytes of disk and of any one process's memory.
_MOST_SECONDS, _MOST_BYTES = ((_SAMPLED, 120.0), (_VARIATIONAL, 600.0)), 2e9
_FEWER = 0.8


@dataclass(frozen=True)
class Choice:
    """The fit to make, if there is one; and why, in words."""

    fitting: Fitting | None
    words: str


def choose(data: Data, scan: Fitted, mapped: Fitted, scope: str, chains: FitSettings) -> Choice:
    """`scope` is one of `SCOPES`, and `chains` has the sampler's settings."""
    if scope == "none":
        return Choice(None, "The spatial model is not fitted, as --spatial none asked.")
    if not data.pairs:
        return Choice(None, "The spatial model is not fitted: it needs pairs of left and right measures.")
    found, whole = _found(scan, mapped), _affordable(data)
    every = counted(data.variants, "variant")
    # A relationship matrix from all variants takes up the very signal that a fit of all variants looks for.
    is_absorbed = whole is _VARIATIONAL and len(found) and data.jointly().kinship != data.kinship
    if scope == "all" or (scope == "auto" and whole and not is_absorbed):
        fitting = _fitting(data, whole or _VARIATIONAL, chains)
        return Choice(fitting, f"The spatial model is fitted to all {every}, by {_method(fitting)}.")
    if scope == "loci":
        why = "--spatial loci asked for the variants of the findings alone"
    elif whole:
        why = f"the relationship matrix is made of all {every}, and would absorb their joint effect"
    else:
        why = f"all {every} would take too long (--spatial all fits them even so)"
    if not len(found):
        return Choice(None, f"The spatial model is not fitted: {why}, and there is no locus or credible set.")
    count = len(found)
    while (settings := _affordable(part := _part(data, found[:count]))) is None and count > 1:
        count = int(_FEWER * count)
    fitting = _fitting(part, settings or _VARIATIONAL, chains)
    strongest = f"the strongest {count:,} of " * (count < len(found))
    return Choice(
        fitting,
        f"The spatial model is fitted to {strongest}the {counted(len(found), 'variant')} of the loci and credible "
        f"sets, by {_method(fitting)}, since {why}. They were chosen on the same data.",
    )


def _found(scan: Fitted, mapped: Fitted) -> Array:
    """The variants of the credible sets, and then the others of the loci; each of the two from the strongest down."""
    in_sets = np.unique(mapped.store.read(sparse_names.MEMBER_VARIANT))
    places = np.union1d(in_sets, np.flatnonzero(scan.store.read(names.LOCUS)))
    scores = np.nan_to_num(scan.store.read(names.NEG_LOG10_P)[places])
    return places[np.lexsort((-scores, ~np.isin(places, in_sets)))]


def _part(data: Data, places: Array) -> Data:
    return data.part(np.sort(places), np.arange(data.measures))


def _affordable(data: Data) -> FitSettings | None:
    """The best method that is. It takes no account of --draws, so that more draws extend the same fit."""
    for settings, seconds in _MOST_SECONDS:
        try:
            plan = Fitting.of(data, settings).plan
        except BgsmtrError:  # too few draws would fit on disk
            continue
        if plan.seconds <= seconds and max(n.size for n in (*plan.tasks, plan.client, plan.disk)) <= _MOST_BYTES:
            return settings
    return None


def _fitting(data: Data, settings: FitSettings, chains: FitSettings) -> Fitting:
    return Fitting.of(data, replace(chains, method=settings.method))


def _method(fitting: Fitting) -> str:
    return fitting.model.methods[str(fitting.settings.method)].title
