"""The measures as they are modelled: with their gaps filled, and as normal scores if that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.maths.linear.gaps import fill_gaps, observed_fit
from bgsmtr_dask.maths.linear.normal_scores import normal_scores
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.words import some

_TOPIC = "Measures"
# A normal measure has 3. In real tables, cortical thickness is nearly always below this.
_HIGH_KURTOSIS = 20
_FEW_SPARE = 10
# How the warning of outliers begins. It names measures alone, so a report may repeat it.
EXTREMES = "A few extreme values dominate"


@dataclass(frozen=True)
class Modelled:
    """`measures` are in their own units, with no gaps. The others are None unless they stand in for those."""

    measures: Array
    values: Array | None = None
    inflation: Array | None = None


def model_measures(
    measures: Array,
    names: Sequence[str],
    covariates: Array,
    weights: Array,
    settings: IngestSettings,
    account: Account,
    *,
    fills: bool = True,
) -> Modelled:
    """From the measures (n, c), with NaN for gaps, which are overwritten; and the covariates' design (n, k).

    Without `fills`, it gives the account of a filling from the other measures, but spares the work.
    """
    root = np.sqrt(weights / weights.mean())[:, None]
    basis, gaps = covariate_basis(covariates, root[:, 0]), np.isnan(measures)
    if len(measures) - basis.shape[1] < 2:
        raise InputError(
            f"{len(measures)} subjects are too few: the intercept and the covariates take {basis.shape[1]} degrees of "
            "freedom, and a fit needs 2 more. Add subjects, or adjust for fewer covariates."
        )
    mean, counts = np.nanmean(measures, axis=0), dict(zip(names, gaps.sum(axis=0).tolist(), strict=True))
    is_conditional = settings.missing_measures == "conditional" and bool(gaps.any())
    if is_conditional:
        _require_values(counts, len(measures) - basis.shape[1])
    scores = _examine(measures, names, root, basis, settings, account)
    source = "the subject's other measures and covariates" if is_conditional else "the measure's mean"
    account.tally(_TOPIC, "imputed", counts, f"Gaps filled from {source}")
    if not (is_conditional and fills):
        np.copyto(measures, mean, where=gaps)
        return Modelled(measures, None if scores is None else np.nan_to_num(scores))
    filled = fill_gaps((measures - mean) * root, basis, weights)
    np.copyto(measures, filled.means / root + mean, where=gaps)
    if scores is not None:
        filled, mean = fill_gaps(scores * root, basis, weights), np.zeros(len(names))
    worth = np.minimum(len(measures) / filled.inflation, len(measures)).round().astype(int)
    account.details["measures"]["effective_subjects"] = dict(zip(names, worth.tolist(), strict=True))
    account.say(
        _TOPIC,
        f"Errors allow for the gaps: each measure is worth from {worth.min():,} ({names[int(worth.argmin())]}) to "
        f"{worth.max():,} complete subjects.",
    )
    return Modelled(measures, filled.pseudo_values / root + mean, filled.inflation)


def _require_values(gaps: dict[str, int], dof: int) -> None:
    if scarce := [name for name, count in gaps.items() if count and dof - count < _FEW_SPARE]:
        raise InputError(
            f"Too few subjects have {some(scarce)} to fill the gaps: that takes {_FEW_SPARE} more than the intercept "
            "and the covariates have columns. Leave those out with --measures, or adjust for fewer covariates."
        )


def _examine(
    measures: Array, names: Sequence[str], root: Array, basis: Array, settings: IngestSettings, account: Account
) -> Array | None:
    """Check each adjusted measure. With --rank-normal, return their normal scores, with NaN for gaps."""
    scores = np.full_like(measures, np.nan) if settings.rank_normal else None
    # What is ranked is what the fit takes to have one variance: the weighted residuals, unless the fit is unweighted.
    spread = np.ones(len(root)) if settings.adjust_phenotypes_only else root[:, 0]
    explained, kurtosis, tied = [], {}, []
    for columns in spans(len(names), 8):
        centred = (measures[:, columns] - np.nanmean(measures[:, columns], axis=0)) * root
        adjusted = (centred - basis @ observed_fit(centred, basis)) * (spread[:, None] / root)
        for column, before, after in zip(range(len(names))[columns], centred.T, adjusted.T, strict=True):
            seen = ~np.isnan(before)
            squares, rounding = after[seen] ** 2, 1e-20 * np.mean(before[seen] ** 2)
            if squares.mean() <= rounding:
                explained.append(names[column])
            elif scores is None:
                kurtosis[names[column]] = np.mean(squares**2) / squares.mean() ** 2
            else:
                scores[seen, column] = normal_scores(after[seen], np.sqrt(rounding) / 100) / spread[seen]
                if 2 * np.unique(measures[seen, column], return_counts=True)[1].max() > seen.sum():
                    tied.append(names[column])
    if explained:
        raise InputError(
            f"Nothing is left of {', '.join(explained)} after adjusting for the covariates. Leave those measures out, "
            "or the covariates that determine them."
        )
    if scores is not None:
        account.say(
            _TOPIC,
            "Each adjusted measure was turned into normal scores by rank, and adjusted again. Effects and predictions "
            "are in those scores, and not in the measures' own units.",
        )
    if tied:
        account.warn(
            f"Most subjects have one and the same value of {some(tied)}, which --rank-normal cannot make normal. "
            "Leave those out with --measures."
        )
    _warn_of_extremes(kurtosis, account)
    return scores


def _warn_of_extremes(kurtosis: dict[str, float], account: Account) -> None:
    high = sorted((name for name in kurtosis if kurtosis[name] > _HIGH_KURTOSIS), key=lambda name: -kurtosis[name])
    if high:
        account.details.setdefault("measures", {})["kurtosis"] = {name: round(kurtosis[name], 1) for name in high}
        account.warn(
            f"{EXTREMES} {some([f'{name} (kurtosis {kurtosis[name]:.0f})' for name in high])}; a "
            "normal measure has a kurtosis of 3. A variant that those subjects happen to carry can look like a "
            "finding. Check the values, or add --rank-normal."
        )
