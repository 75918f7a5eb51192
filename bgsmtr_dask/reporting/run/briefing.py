"""What a run found and what to distrust, in the few lines with which it ends and its report opens.

They are plain text, and name no subject and no folder.
"""

import re
from itertools import takewhile

import numpy as np

from bgsmtr_dask.analysis.regions import larger_side
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.reporting.run.results import Lead, Results, clearest
from bgsmtr_dask.reporting.sections.trust import NOISE, RELATEDNESS
from bgsmtr_dask.reporting.sections.words import with_interval
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.words import counted, listed, number, some

_MOST_LEADS, _NAMED_REGIONS = 5, 3
# With fewer variants than this, a few loci move the median test too.
_A_GENOME, _INFLATED = 5000, 1.1


def headline(results: Results) -> str:
    sets, loci = results.sparse.posterior.credible_sets, len(results.scan.loci)
    counts = [counted(sets, "credible set")] * bool(sets) + [loci_in_words(loci)] * bool(loci)
    return f"{listed(counts)} found" if counts else "No variant stands out"


def loci_in_words(count: int) -> str:
    return {0: "no locus", 1: "1 locus"}.get(count, f"{count:,} loci")


def found(results: Results) -> list[str]:
    leads = results.leads
    lines = [_counts(results), *(_lead(results, lead) for lead in leads[:_MOST_LEADS])]
    if len(leads) > _MOST_LEADS:
        lines.append(f"The tables have the other {len(leads) - _MOST_LEADS:,}.")
    if results.spatial:
        findings = results.spatial.findings
        selected = f"{counted(findings.pairs, 'effect')} of {counted(len(findings.selected_variants), 'variant')}"
        lines.append(f"The spatial model selects {selected if findings.pairs else 'no variant'}.")
    if results.heritability and len(h2 := results.heritability.table["h2"].dropna()) > 1:
        lines.append(
            f"The measures' heritability is {h2.min():.2f} to {h2.max():.2f}, with a median of {h2.median():.2f}."
        )
    return lines


def _counts(results: Results) -> str:
    scan, sets = results.scan, results.sparse.posterior.credible_sets
    mapped = f"Fine-mapping finds {counted(sets, 'credible set') if sets else 'no credible set'}"
    mapped += ": a set is one effect, with the variants on which it may lie." if sets else "."
    if not np.isfinite(scan.scores).any():
        return f"There are too few subjects to test a variant against all measures at once. {mapped}"
    text = f"The scan finds {loci_in_words(len(scan.loci))} at p ≤ {number(scan.settings.p1)}"
    if not len(scan.loci):
        best = int(np.nanargmax(scan.scores))
        text += f" (the smallest p is {number(10 ** -scan.scores[best])}, for {scan.variants['variant'][best]})"
    nothing = " That does not show that there are no effects: small ones need more subjects." * (not results.leads)
    return f"{text}. {mapped}{nothing}"


def _lead(results: Results, lead: Lead) -> str:
    variant, effects = results.tested.variants.loc[lead.place], results.effects(lead)
    about = [variant["gene"], f"{variant['chromosome']}:{variant['position']}" if variant["position"] else ""]
    if lead.credible_set:
        others = len(results.scan.sets["others"][lead.credible_set])
        about.append(f"set {lead.credible_set}" + f", with {counted(others, 'other variant')}" * bool(others))
    else:
        about.append(f"locus {lead.locus}, with no credible set")
    best = effects.iloc[clearest(effects)]
    clear = int(((effects["lower"] > 0) | (effects["upper"] < 0)).sum())
    allele = f"{variant['effect_allele']} allele" if variant["effect_allele"] else "allele"
    size = f"{best['phenotype']}, by {with_interval(best['mean'], best['lower'], best['upper'])} SD for each {allele}"
    if not clear:
        acts = f"has an effect that is clear in no single measure. It is largest in {size}"
    else:
        acts = f"moves {size}" if clear == 1 else f"moves {clear:,} measures, most clearly {size}"
    return f"{variant['variant']} ({'; '.join(filter(None, about))}) {acts}.{_sides(results, lead)}"


def _sides(results: Results, lead: Lead) -> str:
    """One interval in twenty excludes zero by chance, so this takes only what stands out among all the pairs."""
    if not results.data.pairs:
        return ""
    from scipy.special import ndtri

    regions = results.region_effects(lead)
    regions = regions.assign(side=larger_side(regions), z=regions["asymmetry_mean"].abs() / regions["asymmetry_sd"])
    clear = regions[(regions["side"] != "") & (regions["z"] > -ndtri(0.025 / len(regions)))]
    if set(clear["side"]) not in ({"left"}, {"right"}):
        return f" It differs between the sides in {counted(len(clear), 'region')}." * bool(len(clear))
    named = some(clear.sort_values("z", ascending=False)["region"].tolist(), _NAMED_REGIONS)
    return f" The effect is larger on the {clear['side'].iloc[0]} in {named}."


def distrust(results: Results) -> list[str]:
    """The gravest first."""
    data, lines = results.data, results.data.concerns()
    if warnings := [text for text in data.record().get("warnings", ()) if text not in lines]:
        lines.append(
            f"Reading the files gave {counted(len(warnings), 'warning')}. Check what each says: "
            "bgsmtr info cohort.zarr prints them again."
        )
    if not data.has(cohort_names.COVARIATES):
        lines.append("Nothing was adjusted for. If age, sex or site bear on the measures, give them with --covariates.")
    if any(check.title == RELATEDNESS and check.status == "unchecked" for check in results.mapped.checks):
        lines.append(
            "The genotypes are too few to show relatives or ancestry. If there are any, see --kinship and --pcs."
        )
    inflation = results.tested.fit.result.inflation
    if inflation and data.variants >= _A_GENOME and inflation.median_inflation > _INFLATED:
        lines.append(
            f"The scan's median χ² is {inflation.median_inflation:.2f} times that of no effect. Many small effects "
            "can do that, and so can ancestry or batches that nothing allows for."
        )
    lines += _of_the_fits(results)
    if results.leads or results.mapped.findings.pairs:
        lines.append(
            "Probabilities and error rates hold only if the model does. Before you publish, test them by permutation "
            "with bgsmtr calibrate sparse.zarr."
        )
    return lines or ["No check gave a reason for doubt."]


def _of_the_fits(results: Results) -> list[str]:
    said, lines = set(results.data.concerns()), []
    for examined in filter(None, (results.mapped, results.spatial)):
        fit = examined.findings.fit
        own = [_for_a_run(text) for text in concerns(fit) if text not in said]
        said.update(concerns(fit))
        if examined is results.spatial and results.spatial_is_of_findings:
            own.insert(0, "Its variants were chosen on the same data, so it overstates them, and confirms nothing.")
        if any(check.title == NOISE and check.status == "caution" for check in examined.checks):
            own.append("Its form of the noise does not match the residuals, so its intervals may be off.")
        lines += [f"{fit.model.title.capitalize()}: {' '.join(own)}"] * bool(own)
    return lines


def _for_a_run(concern: str) -> str:
    """Up to its first cure that takes a flag of `fit`, which a run lacks. The report's checks have all of it."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z-])", concern)
    return " ".join([first, *takewhile(lambda sentence: not re.search(r"--(?!draws)[a-z]", sentence), rest)])
