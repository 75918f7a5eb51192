"""Whether a fit's findings can be trusted: each check, and their verdict."""

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.calibration import calibration_account, own_rule
from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.residuals import NoiseCheck, noise_model
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.reporting.page import Check
from bgsmtr_dask.words import listed

# Of correlations, as a root mean square, beyond what sampling explains.
_TOLERATED_GAP = 0.05
# Of a residual SD to the model's. Only too large a one makes intervals too narrow.
_TOLERATED_RATIO = 1.15
RELATEDNESS, NOISE = "Relatedness", "The noise model"
_ORDER = ("caution", "unchecked", "passed")


def checks(findings: Findings, noise: NoiseCheck | None, calibration: pd.DataFrame | None) -> list[Check]:
    """The gravest first. `noise` is None where the model has none to check, or the cohort is gone."""
    fit, converged = findings.fit, findings.fit.result.converged
    found = [
        Check("caution", "The fit" if place or converged else "Convergence", concern)
        for place, concern in enumerate(concerns(fit))
        if concern not in fit.record.structure_concerns
    ]
    found += [Check("passed", "Convergence", text) for text in fit.model.convergence(fit) if converged]
    if noise_model(fit) is not None and fit.posterior.has_intervals:
        found.append(_noise(noise, fit.model.noise_remark))
    if findings.pairs or fit.posterior.credible_sets or calibration is not None:
        found.append(_false_discoveries(findings, calibration))
    return sorted([*found, _structure(fit)], key=lambda check: _ORDER.index(check.status))


def verdict(found: list[Check]) -> Check | None:
    cautions, unchecked, passed = (
        list(dict.fromkeys(check.title.lower() for check in found if check.status == status)) for status in _ORDER
    )
    parts = {"There is doubt about": cautions, "Passed:": passed, "Not checked:": unchecked}
    text = " ".join(f"{start} {listed(titles)}." for start, titles in parts.items() if titles)
    if cautions:
        return Check("caution", "Read the checks before you rely on this", text)
    if unchecked:
        return Check("unchecked", "No check failed, but not all were made" if passed else "No check was made", text)
    return Check("passed", "No check failed", f"They cover {listed(passed)}.") if passed else None


def _structure(fit: Fitted) -> Check:
    kinship, structure = fit.record.kinship, fit.record.structure
    lines = [kinship.in_words()] if kinship else []
    is_checked = structure.compared_subjects > 0 if structure else kinship is not None
    if cautions := fit.record.structure_concerns:
        lines += cautions
    elif structure and is_checked:
        others = "other relatives" if kinship else "relatives"
        lines += [f"There is no sign of {others}, or of ancestry, that would matter.", structure.structure_check]
    elif structure:
        lines += ["Ancestry was not checked."] * bool(kinship) + [structure.structure_check]
    elif not kinship:
        lines.append("The cohort was made without this check. Ingest and fit anew to have it.")
    if inflation := fit.result.inflation:
        lines.append(f"{inflation.in_words()} Real effects raise both too, so alone they prove nothing.")
    return Check("caution" if cautions else "passed" if is_checked else "unchecked", RELATEDNESS, " ".join(lines))


def _noise(noise: NoiseCheck | None, remark: str) -> Check:
    if noise is None:
        return Check("unchecked", NOISE, "Comparing it with the residuals takes the cohort, which was not found.")
    gap, expected = noise.gaps()
    fitted, residual = noise.deviations()
    ratios = residual / fitted
    text = (
        f"The residuals' correlations differ from the model's by {gap:.2f} (root mean square), where sampling alone "
        f"would give about {expected:.2f}. Their SDs are {ratios.min():.2f} to {ratios.max():.2f} times the model's."
    )
    text += remark
    correlations_hold = gap <= max(2 * expected, np.hypot(expected, _TOLERATED_GAP))
    if correlations_hold and ratios.max() <= _TOLERATED_RATIO + 2 / np.sqrt(noise.dof):
        return Check("passed", NOISE, text)
    return Check("caution", NOISE, f"{text} Intervals and the nominal error rate rest on the model, and may be off.")


def _false_discoveries(findings: Findings, table: pd.DataFrame | None) -> Check:
    title, rule = "The false discovery rate", findings.rule
    if table is None:
        text = (
            f"{rule.doubt.format(alpha=rule.alpha)} `bgsmtr calibrate` estimates the real rate by permuting subjects, "
            "and `bgsmtr report --with` shows its result."
        )
        return Check("unchecked" if rule.holds_an_error_rate else "caution", title, text)
    text = " ".join(calibration_account(table))
    if not rule.uses_c_star or rule.c_star is None:
        selected, null, *_ = own[1] if (own := own_rule(table)) else table.iloc[0][["selected", "null_selected"]]
        holds = null <= rule.alpha * selected if own else table["recommended"].any()
        return Check("passed" if holds or not selected else "caution", title, text)
    if not table["recommended"].any():
        return Check("caution", title, text)
    recommended = table["c_star"][table["recommended"]].iloc[0]
    advice = f"`--c-star {recommended:.4g}` gives the report of the recommended selection."
    # The account prints c* to four digits, and the user may have copied it from there.
    rows = table[np.isclose(table["c_star"], rule.c_star, rtol=1e-3, atol=0)]
    if rows.empty:
        return Check("unchecked", title, f"The calibration did not try this report's selection. {text} {advice}")
    if not findings.pairs:
        return Check("passed", title, f"Nothing is selected here, so nothing is false. {text} {advice}")
    row = rows.iloc[0]
    if not (row["default"] or row["recommended"]):
        text = f"At this report's c* = {rule.c_star:.4g}, the estimated FDR is {row['estimated_fdr']:.3f}. {text}"
    if row["estimated_fdr"] <= rule.alpha and row["c_star"] >= recommended:
        return Check("passed", title, text)
    return Check("caution", title, f"{text} {advice}")
