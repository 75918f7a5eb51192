"""One regression for each pair, from the statistics, a block of variants at a time."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Method, Model
from bgsmtr_dask.fitting.outputs import SUMMARY_WIDTH, create_summary
from bgsmtr_dask.fitting.plan import Need, Plan, summary_bytes
from bgsmtr_dask.fitting.posteriors import Posterior, Regressions
from bgsmtr_dask.fitting.records import Inflation, Result
from bgsmtr_dask.fitting.rules import BenjaminiHochberg, Bfdp
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.linear.omnibus import inflation
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore

_COLUMNS = (*names.ESTIMATES, names.P_VALUE)


@dataclass(frozen=True, kw_only=True)
class MarginalResult(Result):
    tests: int


class Marginal(Model[MarginalResult]):
    name, title, order, result = "marginal", "marginal regressions", 4, MarginalResult
    methods = {"least-squares": Method("least squares")}  # noqa: RUF012
    is_separable = True
    rules = (BenjaminiHochberg, Bfdp)
    prediction_refusal = "Marginal regressions count an effect once for each variant in LD. Predict from another model."

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        memory = Need(80.0 * min(data.variants, SUMMARY_WIDTH) * data.measures, "A block of regressions")
        seconds = data.variants * data.measures * 4e-7
        return Plan("streamed", (memory,), Need(1.5 * summary_bytes(data)), seconds, streams=True, needs_subjects=False)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> MarginalResult:
        store, seconds = workspace.store, self.plan(data, settings).seconds
        create_summary(store, data, _COLUMNS)
        blocks = Regressions(store).blocks
        tests = sum(workspace.run("regressions", "Regressions", _write, blocks, data, store, seconds=seconds))
        if data.has_own_measures:  # permutations and replicates are judged by their pairs alone
            return MarginalResult(converged=True, tests=tests)
        for variable in names.OMNIBUS:
            store.create(variable, (data.variants,), (blocks[0].stop,))
        workspace.run("omnibus", "Omnibus tests", _write_omnibus, blocks, data, store, seconds=data.variants * 5e-6)
        ratios = inflation(store.read(names.CHI2), data.measures)
        return MarginalResult(converged=True, tests=tests, inflation=Inflation(*ratios) if ratios else None)

    def posterior(self, fit: Fit[MarginalResult]) -> Posterior:
        return Regressions(fit.store)

    def account(self, fit: Fit[MarginalResult]) -> list[str]:
        lines = [f"{fit.result.tests:,} tests, each of one variant and one measure."]
        if fit.result.inflation:
            lines.append(fit.result.inflation.in_words())
        elif fit.result.tests and fit.store.has(names.CHI2):
            lines.append("There are too few subjects for an omnibus test of so many measures. Fit fewer (--measures).")
        return lines

    def describe(self, fit: Fit[MarginalResult], data: Data | None) -> list[str]:
        tests = f"{fit.result.tests:,} two-sided t tests"
        return [f"We regressed each measure on each variant alone by least squares: {tests}."]


def _write(block: slice, data: Data, store: AnyStore) -> int:
    fit = data.regressions(block)
    p_value = fit.p_value
    for variable, values in zip(_COLUMNS, (fit.slope, fit.error, *fit.interval(), p_value), strict=True):
        store.write(variable, block, values)
    return int(np.isfinite(p_value).sum())


def _write_omnibus(block: slice, data: Data, store: AnyStore) -> None:
    for variable, values in zip(names.OMNIBUS, data.omnibus(block), strict=True):
        store.write(variable, block, values)


MODEL = Marginal()
