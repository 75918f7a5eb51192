"""What an ingest would do, from its plan alone: no genotype call is read, and nothing is written."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.anatomy import find_anatomy
from bgsmtr_dask.cohort.choice import LEFT_OUT
from bgsmtr_dask.cohort.coding import Coding, covariates_of, encode, find_coding, note_collinear
from bgsmtr_dask.cohort.modelled import model_measures
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.readers.atlases.matching import Matching
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.words import counted, listed, some

_FILTERS = ("min_r2", "mind", "geno", "hwe", "maf", "king_cutoff")
_MOST_NAMES = 1000
_DROPPED = {"constant": "constant or empty", "partner_of_constant": "its partner is constant"}


class Rehearsal(NamedTuple):
    """What the cohort would have if no filter dropped a subject. `record` has `account`, `warnings` and `details`."""

    subjects: NDArray[Any]
    measures: list[str]
    record: Record


def rehearse(plan: Plan) -> Rehearsal:
    account, settings, n = plan.account, plan.settings, len(plan.subjects)
    coding = find_coding(plan.covariates, plan.terms, account)
    design = encode(coding, plan.covariates, n)
    note_collinear(design, [column for term in coding for column in term["columns"]], account)
    values, weights = plan.measures.matrix(np.arange(n), account), np.ones(n) if plan.weights is None else plan.weights
    model_measures(values, plan.measures.names(), design, weights, settings, account, fills=False)
    anatomy = find_anatomy(plan.atlas, plan.measures, account, is_adjacency=plan.is_anatomical)
    for source in plan.sources:
        if source.stream is None:
            picked = f", of which {sum(map(plan.wanted, source.variants)):,} are picked" if plan.wanted else ""
            account.say("Variants", f"{source.origin} lists {counted(len(source.variants), 'variant')}{picked}.")
    filters = [f"--{name.replace('_', '-')}" for name in _FILTERS if getattr(settings, name) is not None]
    rest = f" {listed(filters)} may drop more, once the calls are read." if filters else ""
    summary = (
        f"A dry run: nothing was written. The cohort would have {counted(n, 'subject')} and "
        f"{counted(len(plan.measures.columns), 'measure')} ({counted(len(plan.measures.pairs), 'pair')}).{rest}"
    )
    dropped = [f"  {why}: {some(names, _MOST_NAMES)}." for why, names in account.losses]
    columns = _columns(plan, coding, anatomy.matching)
    lines = [*columns, *account.lines(), *["Who would be dropped"] * bool(dropped), *dropped, summary]
    record = {"account": lines, "warnings": account.warnings, "details": account.details | {"covariates": coding}}
    return Rehearsal(plan.subjects, plan.measures.names(), record)


def _columns(plan: Plan, coding: Coding, matching: Matching) -> list[str]:
    """A line for each column of each table."""
    details = plan.account.details.get("measures", {})
    roles = {name: f"left out: {why}" for key, why in (LEFT_OUT | _DROPPED).items() for name in details.get(key, [])}
    roles |= dict.fromkeys(plan.measures.columns, "measure, unpaired")
    for pair in plan.measures.pairs:
        roles |= {pair.left: f"measure, left of {pair.region}", pair.right: f"measure, right of {pair.region}"}
    for name, (region, kind) in matching.matches.items():
        roles[name] += f"; in the atlas, {matching.atlas.regions[region]}" + f" ({kind})" * bool(kind)
    shared = {name: f"covariate, {kind}" for name, kind in covariates_of(coding).items()}
    shared |= {plan.settings.weights: "weight"} if plan.settings.weights else {}
    lines = []
    for origin, columns, id_column, has_measures in plan.headers:
        sides = {name[3:]: role for name, role in roles.items() if name[3:] in columns and name[:3] in ("lh_", "rh_")}
        own = (dict.fromkeys(sides, "measure, on the side of its file") | roles if has_measures else {}) | shared
        width = min(max(map(len, columns)), 60)
        lines.append(f"Columns of {origin}")
        lines += [
            f"  {name or '(no name)':{width}}  {'subject ID' if column == id_column else own.get(name, 'not used')}"
            for column, name in enumerate(columns)
        ]
    return lines
