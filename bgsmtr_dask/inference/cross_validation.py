"""The Wang estimate at the penalties that cross-validation picks. It also gives the non-spatial model its λ's."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.plan import Need, decomposition_seconds, dense_bytes
from bgsmtr_dask.fitting.records import Result
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.shrinkage import setting_in_words
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage import wang
from bgsmtr_dask.maths.shrinkage.priors import gene_numbers
from bgsmtr_dask.maths.shrinkage.wang import FOLDS, PENALTIES, WangSolver
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL

# Cross-validation's σ is about 1 at its largest penalty.
STRONGEST_LAMBDA2 = wang.lambda2_of(PENALTIES[-1], 2)
_TYPICAL_ITERATIONS = 60
# Where cross-validation ends at an edge of its grid, the edge sets the penalty, and not the data.
_GRID_EDGES = {
    "no effects": "Cross-validation prefers no effects at all. The penalties then come from the end of its grid, "
    "so any intervals are too narrow to bound an effect. --model sparse looks for a few weak effects.",
    "least penalty": "Cross-validation chose the least penalties of its grid, so the effects are hardly shrunk.",
    "largest penalty": "Cross-validation chose the largest penalties of its grid, and larger ones may be better. "
    "Give --lambda2 and --lambda2-gene to try them.",
}


@dataclass(frozen=True, kw_only=True)
class WangResult(Result):
    """Each λ² is the user's, or (γ/2σ)² from the best γ and the residual SD of the estimate there."""

    gamma_gene: float
    gamma: float
    lambda2_gene: float
    lambda2: float
    sigma2: float
    nonzero_variants: int
    cross_validation: str | None


def cross_validates(settings: FitSettings) -> bool:
    return "auto" in (settings.lambda2, settings.lambda2_gene)


def cross_validation_needs(data: Data, settings: FitSettings) -> tuple[Need, ...]:
    if not cross_validates(settings):
        return ()
    if data.subjects < 2 * FOLDS:
        raise BgsmtrError(f"{data.subjects} subjects are too few to cross-validate. Give both λ's as numbers.")
    return (Need(2 * dense_bytes(data), "Cross-validation", "give --lambda2 and --lambda2-gene"),)


def solve_seconds(data: Data, solves: int = 10) -> float:
    iteration = 4 * data.rank * data.variants * data.measures / 3e10
    return decomposition_seconds(data) + solves * _TYPICAL_ITERATIONS * iteration


def wang_estimate(data: Data, settings: FitSettings, workspace: Workspace[AnyStore], *, write: bool) -> WangResult:
    """With `write`, the estimate goes to the summary."""

    def estimate() -> dict[str, Any]:
        gammas = _cross_validate(data, settings, workspace) if cross_validates(settings) else None
        runner = workspace.cluster.runner(solve_seconds(data))
        return asdict(runner.call(_estimate, data, settings, gammas, workspace.store if write else None))

    return WangResult(**workspace.once("Wang estimate", estimate))


def edge_concerns(verdict: str | None) -> list[str]:
    return [_GRID_EDGES[verdict]] if verdict in _GRID_EDGES else []


def lambdas_in_words(fit: Fit[Any]) -> str:
    symbols = {"lambda2_gene": "λ₁²", "lambda2": "λ₂²"}
    genes, variants = (setting_in_words(fit, *item, f"by {FOLDS}-fold cross-validation") for item in symbols.items())
    return f"The shrinkage was {genes} on genes and {variants} on variants."


def genes_of(data: Data) -> Array:
    return gene_numbers(data.read(cohort_names.GENE))


def _estimate(
    data: Data, settings: FitSettings, gammas: tuple[float, float] | None, store: AnyStore | None
) -> WangResult:
    solver = WangSolver(data.statistics(), genes_of(data))
    given = np.array([np.nan if value == "auto" else value for value in (settings.lambda2_gene, settings.lambda2)])
    estimate, penalties = solver.solve_at_lambdas(given, np.array(gammas or given))
    if store is not None:
        store.write(names.MEAN, ALL, estimate.effects)
    sigma, (gamma_gene, gamma) = solver.residual_sd(estimate.effects), penalties.tolist()
    return WangResult(
        gamma_gene=gamma_gene,
        gamma=gamma,
        lambda2_gene=wang.lambda2_of(gamma_gene, sigma) if np.isnan(given[0]) else float(given[0]),
        lambda2=wang.lambda2_of(gamma, sigma) if np.isnan(given[1]) else float(given[1]),
        sigma2=sigma**2,
        nonzero_variants=int(estimate.effects.any(axis=1).sum()),
        converged=estimate.converged,
        cross_validation=None if gammas is None else _verdict(penalties, estimate.effects),
    )


def _verdict(penalties: Array, effects: Array) -> str:
    if not effects.any():
        return "no effects"
    if (penalties == PENALTIES[0]).all():
        return "least penalty"
    return "largest penalty" if (penalties == PENALTIES[-1]).all() else "inside the grid"


def _cross_validate(data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> tuple[float, float]:
    """γ_gene and γ. One task is one fold at one γ_gene. A λ that is given stands as γ = 2λ, since σ is about 1."""
    gene_gammas, gammas = (
        PENALTIES if value == "auto" else np.array([2 * np.sqrt(value)])
        for value in (settings.lambda2_gene, settings.lambda2)
    )
    stage = workspace.stage("cross-validation", solve_seconds(data, FOLDS * len(gene_gammas) * len(gammas)))
    for fold in range(FOLDS):
        split = stage.runner.submit(_split, data, settings.seed, fold)
        for row, gamma_gene in enumerate(gene_gammas):
            stage.submit(f"{fold}-{row}", _errors, split, gamma_gene, gammas)
        del split
    errors = np.reshape(stage.results("Cross-validation"), (FOLDS, len(gene_gammas), -1)).sum(axis=0)
    workspace.store.put(names.GAMMA_GENE, gene_gammas)
    workspace.store.put(names.GAMMA, gammas)
    workspace.store.put(names.CV_ERROR, errors / (data.subjects * data.measures))
    return wang.best_penalties(errors, gene_gammas, gammas)


def _split(data: Data, seed: int, fold: int) -> tuple[WangSolver, Statistics]:
    """The solver for the subjects outside a fold, and the statistics of those in it. A family stays together."""
    families = data.families()
    held, basis = (
        wang.fold_numbers(families.max() + 1, generator(seed))[families] == fold,
        data.read(cohort_names.BASIS),
    )
    training, held_out = wang.split_fold(data.statistics(), data.stripes(), data.adjusted(), basis, held)
    return WangSolver(training, genes_of(data)), held_out


def _errors(split: tuple[WangSolver, Statistics], gamma_gene: float, gammas: Array) -> list[float]:
    return wang.held_out_errors(*split, gamma_gene, gammas).tolist()
