"""WAIC and LOO of a fit."""

from dataclasses import replace
from typing import Any, TypeVar

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.records import Criteria
from bgsmtr_dask.maths.diagnostics.criteria import POINTWISE, total_criteria
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore

AnyFit = TypeVar("AnyFit", bound=Fit[Any])


def scored(fit: AnyFit, data: Data, workspace: Workspace[AnyStore], draws: int = 1000, seed: int = 0) -> AnyFit:
    """The fit with its criteria. Each subject's go to the store."""
    pointwise = fit.model.pointwise(fit, data, workspace, draws, seed)
    workspace.store.put(names.CRITERION, POINTWISE)
    workspace.store.put(names.POINTWISE, pointwise)
    signature = (data.adjusted() * generator(0).standard_normal((data.subjects, data.measures))).sum()
    criteria = Criteria(**total_criteria(pointwise), measures_signature=float(signature))
    return replace(fit, record=replace(fit.record, criteria=criteria))
