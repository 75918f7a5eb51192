"""Where a run's models differ, and why."""

import numpy as np

from bgsmtr_dask.analysis.findings import Findings
from bgsmtr_dask.reporting.page import Block, Section, Table, Text
from bgsmtr_dask.reporting.run.briefing import FAR_SMALLER, loci_in_words
from bgsmtr_dask.reporting.run.results import MOST_COMPARED, Lead, Results, clearest
from bgsmtr_dask.reporting.sections.words import digits, with_interval
from bgsmtr_dask.words import counted, some

_TITLE = "Why the models differ"
_QUESTIONS = (
    "The models answer different questions. The scan (the marginal model) asks of each variant alone whether it is "
    "associated with the measures. The sparse model asks which few variants explain all those associations."
)
_SPATIAL_QUESTION = " The spatial model gives every variant an effect, and shrinks them all towards zero."


def section(results: Results) -> Section:
    reasons = [*_scan_against_sets(results), *_spatial_against_sets(results)]
    if not (reasons or results.leads):
        return Section(_TITLE, [])
    blocks: list[Block] = [Text(_QUESTIONS + _SPATIAL_QUESTION * bool(results.spatial))]
    blocks += map(Text, reasons or ["Here they agree on what there is to find."])
    return Section(_TITLE, blocks + ([_table(results)] if results.leads else []))


def _scan_against_sets(results: Results) -> list[str]:
    scan, reasons = results.scan, []
    tested = results.tested.selected_variants
    if 0 < len(scan.sets) < len(scan.loci.places):
        reasons.append(
            f"The scan's loci hold {counted(len(scan.loci.places), 'variant')}, and the sparse model finds "
            f"{counted(len(scan.sets), 'credible set')}. A variant in linkage disequilibrium (LD) with one that acts "
            "is associated too, and the scan counts each. The sparse model counts the effect once, and shares it "
            "among the variants of its set."
        )
    elif len(tested) and not results.leads:
        reasons.append(
            f"The scan's tests of single measures select {counted(results.tested.pairs, 'pair')}, though there is no "
            "locus and no credible set. Those tests have a milder threshold, and a few outlying subjects can sway them."
        )
    if bare := sorted(lead.locus for lead in results.leads if not lead.credible_set):
        reasons.append(
            f"There is no credible set for {loci_in_words(len(bare))} (numbered {some(bare)}). Such a locus may only "
            "echo a stronger one with which it is in LD. Or the data may be too few to narrow its effect down to a "
            "group of closely linked variants."
        )
    if len(scan.sets) and not np.isfinite(scan.scores).any():
        reasons.append("The scan has no loci, since there are too few subjects for its test of all measures at once.")
    elif outside := sorted(lead.credible_set for lead in results.leads if not lead.locus):
        reasons.append(
            f"The scan has no locus for {counted(len(outside), 'credible set')} (numbered {some(outside)}). Its test "
            "weighs all measures alike, so it is weak for an effect on a few of them, and its threshold is set for a "
            "whole genome. The sparse model also looks for effects on a few measures, and needs less evidence where "
            "the variants are fewer or the effects more common."
        )
    return reasons


def _spatial_against_sets(results: Results) -> list[str]:
    if results.spatial is None:
        return []
    spatial = results.spatial.findings
    selected, reasons = set(spatial.selected_variants["variant"]), []
    members = [{row.variant, *row.others} for row in results.scan.sets.itertuples()]
    unselected = [lead for lead in results.leads if lead.credible_set and not members[lead.credible_set - 1] & selected]
    missed = sorted(lead.credible_set for lead in _given_to(spatial, unselected, results))
    if unseen := sorted({lead.credible_set for lead in unselected}.difference(missed)):
        reasons.append(
            "The spatial model was not given the variant or the main measure of "
            f"{counted(len(unseen), 'credible set')} (numbered {some(unseen)}). It leaves out measures without a "
            "partner, and variants that it cannot afford."
        )
    if missed:
        absorbs = spatial.fit.record.kinship and spatial.fit.record.kinship.tested_variants == "in K"
        reasons.append(
            f"The spatial model selects no variant of {counted(len(missed), 'credible set')} (numbered "
            f"{some(missed)}). It learns one strength of shrinkage for all variants and measures, so where most have "
            "no effect, it shrinks the few real effects as well. "
            + "Its relationship matrix also absorbs part of them. " * bool(absorbs)
            + "That is no evidence against them."
        )
    elif results.spatial_share < FAR_SMALLER:
        reasons.append(
            "The spatial model's estimates of the leading effects are far smaller than the scan's. It learns one "
            "strength of shrinkage for all variants, and it shares an effect among the variants in LD."
        )
    if further := selected.difference(*members):
        reasons.append(
            f"The spatial model selects {counted(len(further), 'variant')} in no credible set. It spreads an effect "
            "over the variants in LD with the one that acts. It also suits many small effects, which the sparse model "
            "passes over."
        )
    if results.spatial_is_of_findings:
        reasons.append(
            "The spatial model saw only the variants that the other two found, and learned from them that effects are "
            "common. So it shrinks them less than it would among all variants, and its selection holds no error rate. "
            "Read it as a description of effects that were found already."
        )
    return reasons


def _given_to(spatial: Findings, leads: list[Lead], results: Results) -> list[Lead]:
    """Those whose variant and clearest measure it has. There may be thousands, so effects are read only if need be."""
    has_variant = results.tested.variants["variant"].isin(spatial.variants["variant"]).to_numpy()
    leads, measures = [lead for lead in leads if has_variant[lead.place]], spatial.fit.record.phenotypes
    if measures == results.data.measures:
        return leads
    return [lead for lead in leads if clearest(results.effects(lead)) < measures]


def _table(results: Results) -> Table:
    fits = [results.tested, results.mapped.findings, *([results.spatial.findings] if results.spatial else [])]
    names = [findings.fit.model.name.capitalize() for findings in fits]
    rows = [_row(results, lead, fits) for lead in results.leads[:MOST_COMPARED]]
    note = (
        "Each model's estimate of the effect on the measure that is named, with its 95% interval, in SDs for each copy "
        "of the effect allele. The scan does not shrink, so its estimate for a measure that was picked as the clearest "
        "runs too large. The sparse model's is that of the credible set, if the effect lies on this variant."
    )
    note += " The spatial model's is this variant's share among those in LD with it." * bool(results.spatial)
    headings = ["Variant", "Locus", "Set", "Measure", *names]
    return Table("The leading variants under each model", headings, rows, names, note)


def _row(results: Results, lead: Lead, fits: list[Findings]) -> list[str]:
    effects, name = results.effects(lead), results.tested.variants["variant"][lead.place]
    measure = clearest(effects)
    estimates = (results.estimate(findings, lead, measure) for findings in fits)
    cells = [digits(None) if found is None else with_interval(found[0], found[1], found[2], 2) for found in estimates]
    return [name, str(lead.locus or ""), str(lead.credible_set or ""), effects["phenotype"][measure], *cells]
