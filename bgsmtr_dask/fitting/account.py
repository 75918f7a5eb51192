"""What a fit says of itself: its facts, and its warnings."""

from typing import Any

from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.words import counted, some

_CLEAR_INFLATION = 1.25


def account(fit: Fit[Any]) -> list[str]:
    record, asked = fit.record, fit.settings
    sizes = f"{record.subjects:,} subjects, {counted(record.variants, 'variant')}, "
    sizes += counted(record.phenotypes, "measure")
    lines = [f"Fitted the {fit.title} ({record.route} route): {sizes}."]
    if chosen := [
        f"{name} = {fit.tuned[name]:.4g} ({rule if isinstance(rule, str) else 'given'})"
        for name, rule in vars(asked).items()
        if name in fit.tuned
    ]:
        lines.append(f"Settings: {', '.join(chosen)}.")
    lines += [record.kinship.in_words()] if record.kinship else []
    lines += fit.model.account(fit)
    return lines + ([record.criteria.in_words()] if record.criteria else [])


def concerns(fit: Fit[Any]) -> list[str]:
    """Reasons not to take the results as they are, each with what to do. A fit that did not converge says so first."""
    record, found = fit.record, [] if fit.result.converged else list(fit.model.convergence(fit))
    found += record.structure_concerns
    if record.determined_variants:
        found.append(
            f"The covariates determine the variants {some(record.determined_variants)}. The data say nothing of "
            "their effects, and they are never selected."
        )
    if record.kinship and record.kinship.tested_variants == "in K":
        found.append(
            "The relationship matrix comes from the variants that were fitted, so it takes up part of their effects, "
            "and this fit understates them. Fit one chromosome at a time (--extract-region), use --model sparse, or "
            "ingest a panel with --kinship from the rest of the genome."
        )
    if (inflation := record.weight_inflation or 1) > _CLEAR_INFLATION and fit.posterior.has_intervals:
        found.append(
            "The model treats the weights as inverse variances, but these are not (sampling weights never are). "
            f"The estimates vary about {inflation**0.5:.1f} times as much as the model expects, so selected "
            "pairs may be false. Check them with `bgsmtr calibrate`, or ingest with --adjust-phenotypes-only."
        )
    return found + fit.model.concerns(fit)
