"""What a run found and what to distrust, in the few lines with which it ends and its report opens.

They are plain text, and name no subject and no folder.
"""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from bgsmtr_dask.analysis.brain_maps import locate_measures
from bgsmtr_dask.analysis.regions import asymmetry_doubt, larger_side
from bgsmtr_dask.cohort.modelled import EXTREMES
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.maths.discovery.selection import normal_excludes_zero
from bgsmtr_dask.reporting.run.results import Lead, Results, clearest
from bgsmtr_dask.reporting.sections.brain import missing_picture
from bgsmtr_dask.reporting.sections.trust import NOISE, RELATEDNESS
from bgsmtr_dask.reporting.sections.words import store_name, with_interval
from bgsmtr_dask.words import counted, listed, number, some

_MOST_LEADS = _NAMED_REGIONS = 3
# With fewer variants than this, a few loci move the median test too.
_A_GENOME, _INFLATED = 5000, 1.1
FAR_SMALLER = 0.5


def headline(results: Results) -> str:
    sets, loci = results.sparse.posterior.credible_sets, len(results.scan.loci)
    counts = [counted(sets, "credible set")] * bool(sets) + [loci_in_words(loci)] * bool(loci)
    doubt = ", but they may be false" * bool(results.data.concerns())
    return f"{listed(counts)} found{doubt}" if counts else "No locus or credible set found"


def loci_in_words(count: int) -> str:
    return {0: "no locus", 1: "1 locus"}.get(count, f"{count:,} loci")


def briefing(results: Results, guide: Sequence[str]) -> dict[str, list[str]]:
    """The lines under each heading. The last heading's say where to look."""
    missing = missing_picture(results.sparse, results.data, results.atlas).replace("`", "")
    where = [*guide, *[missing] * bool(missing)]
    return {"What was found": _found(results), "What to distrust": _distrust(results), "Where to look": where}


def _found(results: Results) -> list[str]:
    leads = results.leads
    lines = ["Relatives or ancestry may have made all of the following: see below."] * bool(
        leads and results.data.concerns()
    )
    lines += [_counts(results), *(_lead(results, lead) for lead in leads[:_MOST_LEADS])]
    if rest := leads[_MOST_LEADS:]:
        sets = sum(bool(lead.credible_set) for lead in rest)
        further = [counted(sets, "more set")] * bool(sets)
        further += [f"{loci_in_words(len(rest) - sets)} without a set"] * (len(rest) > sets)
        lines.append(f"The tables also have {listed(further)}.")
    if results.spatial:
        findings = results.spatial.findings
        selected = f"{counted(findings.pairs, 'effect')} of {counted(len(findings.selected_variants), 'variant')}"
        lines.append(f"The spatial model selects {selected if findings.pairs else 'no variant'}.")
    if results.heritability and len(known := results.heritability.table.dropna(subset="h2")):
        h2, error = known[["h2", "h2_se"]].median()
        lines.append(f"The measures' median heritability is {h2:.2f}. Each has a standard error of about {error:.2f}.")
    return lines


def _counts(results: Results) -> str:
    scan, sets = results.scan, results.sparse.posterior.credible_sets
    mapped = f"Fine-mapping finds {counted(sets, 'credible set') if sets else 'no credible set'}"
    mapped += ": a set is one effect, with the variants on which it may lie." if sets else "."
    if not np.isfinite(scan.scores).any():
        return f"There are too few subjects to test a variant against all measures at once. {mapped}"
    text = f"The scan finds {loci_in_words(len(scan.loci))} at p ≤ {number(scan.settings.p1)}"
    if not len(scan.loci):
        best = results.best_variant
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
    acts = f"acts most {'clearly' if clear else 'strongly'} on" if lead.credible_set else "is associated most with"
    size = with_interval(best["mean"], best["lower"], best["upper"], 2)
    return (
        f"{variant['variant']} ({'; '.join(filter(None, about))}) {acts} "
        f"{best['phenotype']}: {size} SD for each {allele}. The 95% interval excludes zero for {clear or 'none'} of "
        f"{counted(len(effects), 'measure')}.{_sides(results, lead)}"
    )


def _sides(results: Results, lead: Lead) -> str:
    """One interval in twenty excludes zero by chance, so this takes only what stands out among all the pairs."""
    if not results.data.pairs or asymmetry_doubt(results.sparse):
        return ""
    regions = results.region_effects(lead)
    mean, sd = regions["asymmetry_mean"], regions["asymmetry_sd"]
    regions = regions.assign(side=larger_side(regions), z=mean.abs() / sd)
    clear = regions[(regions["side"] != "") & normal_excludes_zero(mean, sd, 0.05 / len(regions))]
    sided = clear[clear["side"].isin(("left", "right"))].sort_values("z", ascending=False)
    if sided["side"].nunique() != 1 or 2 * len(sided) <= len(clear):
        return f" It differs between the sides in {counted(len(clear), 'region')}." * bool(len(clear))
    return f" The effect is larger on the {sided['side'].iloc[0]} in {some(sided['region'].tolist(), _NAMED_REGIONS)}."


def _distrust(results: Results) -> list[str]:
    """The gravest first."""
    data, lines = results.data, results.data.concerns()
    of_ingest = data.record().get("warnings", ())
    lines += [text for text in of_ingest if text.startswith(EXTREMES)]
    if warnings := [text for text in of_ingest if text not in lines]:  # these may name subjects or paths
        lines.append(
            f"Reading the files gave {counted(len(warnings), 'warning')}, which you should check. To see the text "
            "again, go to the results' folder and run: bgsmtr info cohort.zarr"
        )
    lines += filter(None, [locate_measures(None, data, results.atlas).caution])
    lines += filter(None, [asymmetry_doubt(results.sparse)] * bool(data.pairs))
    if not {"covariates", "adjust"} & {*data.record()["inputs"], *data.record()["settings"]}:
        lines.append("No covariates were given. If age, sex or site bear on the measures, add them with --covariates.")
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
    if echoes := results.scan.echoes:
        lines.append(
            f"The count of loci: {len(echoes):,} of the {len(results.scan.loci):,} may only echo a stronger "
            "neighbour through linkage disequilibrium, since the neighbour has a credible set and they have none."
        )
    lines += _of_the_fits(results)
    if results.sparse.posterior.credible_sets:
        lines.append("The sets' effects are shrunk towards zero, the weak ones most. The scan's estimates are not.")
    selecting = [each.findings.fit for each in (results.mapped, results.spatial) if each and each.findings.pairs]
    if results.leads or selecting:
        name = store_name((results.sparse if results.leads else selecting[0]).store)
        lines.append(
            "Probabilities and error rates hold only if the model does. To see how much it selects from permuted "
            f"subjects, go to the results' folder and run: bgsmtr calibrate {name} -o calibration.csv"
        )
    return lines or ["No check gave a reason for doubt."]


def _of_the_fits(results: Results) -> list[str]:
    said, lines = set(results.data.concerns()), []
    for examined in filter(None, (results.mapped, results.spatial)):
        fit = examined.findings.fit
        own = [_for_a_run(text) for text in concerns(fit) if text not in said]
        said.update(concerns(fit))
        if examined is results.spatial and results.spatial_is_of_findings:
            own.insert(0, "Its variants were chosen on the same data, so it confirms nothing, and holds no error rate.")
        if examined is results.spatial and (share := results.spatial_share) < FAR_SMALLER:
            own.append(
                f"It shrinks the leading effects to about {max(share, 0):.0%} of the scan's estimates, so do not "
                "report its sizes or intervals for them."
            )
        if any(check.title == NOISE and check.status == "caution" for check in examined.checks):
            own.append("The residuals do not follow its model of the noise, so its intervals may be off.")
        lines += [f"{fit.model.title.capitalize()}: {' '.join(own)}"] * bool(own)
    return lines


def _for_a_run(concern: str) -> str:
    """Up to its first cure that takes a flag of `fit`, which a run lacks. The report's checks have all of it."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z-])", concern)
    return " ".join(
        [first, *takewhile(lambda sentence: not re.search(r"--(?!draws|kinship|pcs|adjust)[a-z]", sentence), rest)]
    )
