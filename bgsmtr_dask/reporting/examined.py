"""A fit's findings, with the checks of them."""

from dataclasses import dataclass

import pandas as pd

from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.analysis.hemispheres import compare_hemispheres
from bgsmtr_dask.analysis.residuals import NoiseCheck, check_noise, noise_model
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.reporting.page import Block, Check
from bgsmtr_dask.reporting.sections import diagnostics, trust


@dataclass(frozen=True)
class Examined:
    """`cohort` is what was fitted, or None if that is gone. `noise` is None then too, and if the model has none."""

    findings: Findings
    cohort: Data | None
    noise: NoiseCheck | None
    checks: list[Check]

    @classmethod
    def of(cls, findings: Findings, cluster: Cluster, calibration: pd.DataFrame | None = None) -> "Examined":
        fit, cohort = findings.fit, None
        try:
            cohort = fit.data()
        except BgsmtrError as error:
            log.warning("The report leaves out the figures of the noise. %s", error)
        noise = check_noise(fit, cluster) if cohort and noise_model(fit) is not None else None
        return cls(findings, cohort, noise, trust.checks(findings, noise, calibration))

    def noise_blocks(self, cluster: Cluster) -> list[Block]:
        blocks: list[Block] = [] if self.cohort else [diagnostics.COHORT_GONE]
        if self.cohort and self.cohort.pairs:
            blocks.append(diagnostics.hemispheres_picture(compare_hemispheres(self.cohort, cluster)))
        if self.noise:
            blocks.append(diagnostics.noise_picture(self.findings.fit, self.noise))
        return blocks
