"""One regression for each pair, from the statistics, a block of variants at a time."""

from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.loci import Clumping, clump
from bgsmtr_dask.fitting.model import Fit, Method, Model
from bgsmtr_dask.fitting.outputs import SUMMARY_WIDTH, create_summary, put_labelled, side_totals
from bgsmtr_dask.fitting.plan import Need, Plan, summary_bytes
from bgsmtr_dask.fitting.posteriors import Posterior, Regressions
from bgsmtr_dask.fitting.records import Inflation, Result
from bgsmtr_dask.fitting.rules import BenjaminiHochberg, Bfdp
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.linear import regressions
from bgsmtr_dask.maths.linear.allowance import Allowance
from bgsmtr_dask.maths.linear.omnibus import inflation
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL
from bgsmtr_dask.words import counted, number

_COLUMNS = (*names.ESTIMATES, names.P_VALUE)


@dataclass(frozen=True, kw_only=True)
class MarginalResult(Result):
    """`test_dof` is of the t tests, and `allowed_variants` counts the omnibus p-values that the allowance raised."""

    tests: int
    test_dof: int | None = None
    allowed_variants: int = 0
    loci: int | None = None


class Marginal(Model[MarginalResult]):
    name, title, order, result = "marginal", "marginal regressions", 4, MarginalResult
    methods = {"least-squares": Method("least squares")}  # noqa: RUF012
    is_separable = True
    rules = (BenjaminiHochberg, Bfdp)
    prediction_refusal = "Marginal regressions count an effect once for each variant in LD. Predict from another model."

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        memory = Need(80.0 * min(data.variants, SUMMARY_WIDTH) * data.measures, "A block of regressions")
        seconds = data.variants * (data.measures * 6e-8 + 3e-6)
        return Plan("streamed", (memory,), Need(1.5 * summary_bytes(data)), seconds, streams=True)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> MarginalResult:
        store, seconds = workspace.store, self.plan(data, settings).seconds
        create_summary(store, data, _COLUMNS)
        blocks = Regressions(store).blocks
        if data.pairs and data.order is None:  # nothing asks a permutation for its asymmetries
            totals, used = side_totals(data)
            store.put(names.SIDE_TOTALS, totals)
            if used.any():
                put_labelled(store, names.SIDE_WHITENING, used)
        if data.has_own_measures:  # permutations and replicates are judged by their pairs alone
            counts = workspace.run("regressions", "Regressions", _write_pairs, blocks, data, store, seconds=seconds)
            return MarginalResult(converged=True, tests=sum(counts), test_dof=data.dof - 1)
        for variable in names.OMNIBUS:
            store.create(variable, (data.variants,), (blocks[0].stop,))
        threaded = replace(workspace, cluster=workspace.cluster.threaded(seconds))
        counts = threaded.run("tests", "Regressions", _write, blocks, data, store, data.allowance(), seconds=seconds)
        tests, allowed = map(sum, zip(*counts, strict=True))
        loci = clump(data, store.read(names.NEG_LOG10_P), Clumping(), workspace.cluster)
        put_labelled(store, names.LOCUS, loci.numbers_in(slice(0, data.variants)))
        ratios = inflation(store.read(names.CHI2), data.measures)
        return MarginalResult(
            converged=True,
            tests=tests,
            test_dof=data.dof - 1,
            allowed_variants=allowed,
            loci=len(loci),
            inflation=Inflation(*ratios) if ratios else None,
        )

    def posterior(self, fit: Fit[MarginalResult]) -> Posterior:
        return Regressions(fit.store, dof=fit.result.test_dof, data=fit.data)

    def account(self, fit: Fit[MarginalResult]) -> list[str]:
        lines = [f"{fit.result.tests:,} tests, each of one variant and one measure."]
        if fit.result.inflation:
            lines.append(fit.result.inflation.in_words())
            if allowed := fit.result.allowed_variants:
                raised = counted(allowed, "rarer variant")
                lines.append(f"The measures have heavy tails, so an allowance raised the omnibus p-value of {raised}.")
            if fit.result.loci is not None:
                lines.append(f"Loci with an omnibus p of {number(Clumping.p1)} or less: {fit.result.loci or 'none'}.")
        elif fit.result.tests and fit.store.has(names.CHI2):
            lines.append("There are too few subjects for an omnibus test of so many measures. Fit fewer (--measures).")
        return lines

    def describe(self, fit: Fit[MarginalResult], data: Data | None) -> list[str]:
        tests = f"{fit.result.tests:,} two-sided t tests"
        return [f"We regressed each measure on each variant alone by least squares: {tests}."]


def _write_pairs(block: slice, data: Data, store: AnyStore) -> int:
    return _write_regressions(block, data.regressions(block), store)


def _write_regressions(block: slice, fit: regressions.Regressions, store: AnyStore) -> int:
    p_value = fit.p_value
    for variable, values in zip(_COLUMNS, (fit.slope, fit.error, *fit.interval(), p_value), strict=True):
        store.write(variable, block, values)
    return int(np.isfinite(p_value).sum())


def _write(block: slice, data: Data, store: AnyStore, allowance: Allowance | None) -> tuple[int, int]:
    """Returns the number of t tests, and of the omnibus tests that the allowance changed."""
    part = data.block(block)
    tests = part.omnibus(ALL, allowance)
    for variable, values in zip(names.OMNIBUS, tests, strict=True):
        store.write(variable, block, values)
    return _write_regressions(block, part.regressions(ALL), store), int((tests[1] < tests[2]).sum())


MODEL = Marginal()
