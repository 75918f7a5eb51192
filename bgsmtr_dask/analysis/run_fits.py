"""The fits that a run makes of one cohort."""

from dataclasses import dataclass

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.data.prepared import Data


@dataclass(frozen=True)
class Fits:
    """`tested` is the marginal fit, and `mapped` the sparse one. `spatial` may be of some of the variants alone."""

    data: Data
    tested: Fitted
    mapped: Fitted
    spatial: Fitted | None
