"""The sparse model: a sum of single effects, each with a pattern over the measures."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Method, Model
from bgsmtr_dask.fitting.plan import Need, Plan
from bgsmtr_dask.fitting.posteriors import Posterior, SpikeAndSlab
from bgsmtr_dask.fitting.records import Result
from bgsmtr_dask.fitting.rules import BayesianFdr, Bfdp, Interval, Lfsr
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.method import stopping_rule
from bgsmtr_dask.inference.sparse import by_loci, fit_sparse
from bgsmtr_dask.inference.sparse_outputs import write_sparse_fit
from bgsmtr_dask.inference.sparse_rounds import discard_rounds
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.credible_sets import STRONG_LD
from bgsmtr_dask.maths.sparse.loci import MOST_VARIANTS
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.sketch import ROWS
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.kinship import LEFT_OUT
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.words import counted, some


@dataclass(frozen=True, kw_only=True)
class SparseResult(Result):
    """Nearly all posterior SDs are zero, so c* takes its scale from single regressions' standard errors, `_se`."""

    min_se: float
    median_se: float
    credible_sets: int
    expected_effects: float
    pattern_weights: dict[str, float]
    active_variants: int
    passes: int
    linked_sets: list[int]
    unfinished: list[str]
    loci: int = 0


class Sparse(Model[SparseResult]):
    name, title, order, result = "sparse", "sparse model", 3, SparseResult
    methods = {"single-effects": Method("a sum of single effects")}  # noqa: RUF012
    is_separable = True
    rules = (Lfsr, BayesianFdr, Interval, Bfdp)
    noise_remark = " This model learns the covariance from these residuals, so it is expected to agree."
    study_remark = "The sparse model is slow where many variants have effects, and not meant for it: --effects sparse."

    def view(self, data: Data) -> Data:
        data.require_neighbours()
        return super().view(data)

    def method_for(self, data: Data, asked: str | None) -> str:
        """Its one method is a variational one."""
        return super().method_for(data, None if asked == "vb" else asked)

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        n, d, c = data.subjects, data.variants, data.measures
        height, width, work = data.rows[0].stop, data.columns[0].stop, f"The sparse model of {d:,} variants"
        if not by_loci(data):
            memory = Need(8.0 * (d * (3 * d + 64 * c) + height * (d + 2 * width)), work)
            return Plan("dense", (memory,), Need(280.0 * d * c + 5e5), d * c * 2e-6)
        locus = min(d, MOST_VARIANTS)
        residuals = n * c * (len(np.unique(data.read(LEFT_OUT))) if data.by_chromosome else 1)
        memory = Need(8.0 * (locus * (2 * height + 3 * locus) + 4 * n * c + 6 * width * c), work)
        client = Need(8.0 * (12 * d + 6 * residuals), work, "fit fewer measures")
        disk = Need((300.0 + min(n, ROWS)) * d + 7e5 * c + 240.0 * residuals)
        return Plan("streamed", (memory,), disk, d * (c * 1e-6 + n * 2e-9), client, streams=not data.is_held)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> SparseResult:
        plan, varies = self.plan(data, settings), data.informed()
        workspace.cluster.prepare(plan.seconds, "bgsmtr_dask.inference.sparse")
        runner = workspace.cluster.runner(plan.seconds)
        fit = fit_sparse(data, workspace, runner)
        write_sparse_fit(workspace.store, data, fit, runner)
        if fit.rounds:
            discard_rounds(workspace.store, fit.rounds)
        errors = np.sqrt(np.median(np.diag(fit.noise)) / data.squares()[varies]) if varies.any() else np.ones(1)
        return SparseResult(
            converged=not fit.warnings,
            min_se=float(errors.min()),
            median_se=float(np.median(errors)),
            credible_sets=len(fit.sets),
            expected_effects=fit.effects,
            pattern_weights=dict(zip(PATTERNS, fit.patterns.tolist(), strict=True)),
            active_variants=len(fit.active),
            passes=fit.rounds,
            loci=fit.loci,
            linked_sets=[number for number, found in enumerate(fit.sets, 1) if found.linked],
            unfinished=fit.warnings,
        )

    def posterior(self, fit: Fit[SparseResult]) -> Posterior:
        return SpikeAndSlab(fit.store, (fit.result.min_se, fit.result.median_se))

    def noise(self, fit: Fit[SparseResult]) -> Array:
        return fit.store.read(names.NOISE)

    def account(self, fit: Fit[SparseResult]) -> list[str]:
        result, lines = fit.result, [f"95% credible sets: {fit.result.credible_sets or 'none'}."]
        if result.credible_sets:
            weights = sorted(result.pattern_weights.items(), key=lambda item: -item[1])
            lines.append(f"Learned patterns: {', '.join(f'{name} {share:.2f}' for name, share in weights if share)}.")
        if result.loci > 1:
            lines.append(f"About {result.expected_effects:,.0f} effects are expected, the weak ones included.")
        if result.passes:
            lines.append(
                f"{counted(result.passes, 'round')} over all variants. The effects of {result.active_variants:,} of "
                "them are stored, and the others' are given as zero."
            )
        return lines

    def convergence(self, fit: Fit[SparseResult]) -> list[str]:
        return fit.result.unfinished or [stopping_rule(True, "")]

    def concerns(self, fit: Fit[SparseResult]) -> list[str]:
        return [
            f"Another effect lies in LD (|r| of {STRONG_LD} or more) with credible sets "
            f"{some(list(map(str, fit.result.linked_sets)), 20)}. Such sets miss the causal variant more often "
            "than 5% of the time: trust the locus more than the variant."
        ] * bool(fit.result.linked_sets)

    def interval_caveat(self, fit: Fit[SparseResult]) -> str:
        return " A sparse fit's effect may be exactly zero; where that is all but sure, its interval is zero alone."

    def describe(self, fit: Fit[SparseResult], data: Data | None) -> list[str]:
        return [
            "We fitted a sparse regression in which the effects are a sum of single effects. Each lies on one "
            "variant, and has a pattern over the measures from a mixture whose weights were learned; the covariance "
            "of the noise and the number of effects were estimated too. The posterior was approximated by "
            "variational Bayes, and summarised by 95% credible sets."
        ]


MODEL = Sparse()
