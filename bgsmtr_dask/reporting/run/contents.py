"""Which sections a run's report has, and in what order."""

from collections.abc import Sequence
from dataclasses import replace

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.account import account
from bgsmtr_dask.reporting.examined import Examined
from bgsmtr_dask.reporting.page import Block, Page, Picture, Section, Text
from bgsmtr_dask.reporting.run import agreement
from bgsmtr_dask.reporting.run.briefing import briefing, headline
from bgsmtr_dask.reporting.run.results import Lead, Results
from bgsmtr_dask.reporting.sections import brain, credible_sets, diagnostics, findings, loci, methods
from bgsmtr_dask.reporting.sections.asymmetry import asymmetry_blocks
from bgsmtr_dask.reporting.sections.heritability import section as heritability_section
from bgsmtr_dask.reporting.sections.trust import RELATEDNESS
from bgsmtr_dask.reporting.sections.words import sizes
from bgsmtr_dask.words import counted

_NOTHING = "No variant stands out. Below is the scan's strongest, and its pattern may well be chance."
_OTHER_FLAGS = "Where these checks name a flag that bgsmtr run lacks, such as --model, it is one of bgsmtr fit."


def compose(results: Results, name: str, guide: Sequence[str], choices: Sequence[str], cluster: Cluster) -> Page:
    """`guide` says where to look, and `choices` what the run decided."""
    sections = [section for section in _sections(results, cluster) if section.blocks]
    sections += [Section("Choices", list(map(Text, choices))), Section("Methods", _methods(results))]
    subject = f"Analysis of {sizes(results.sparse.record)}"
    return Page(name, subject, headline(results), "", None, sections, briefing(results, guide))


def _sections(results: Results, cluster: Cluster) -> list[Section]:
    scan, sparse = results.scan, results.sparse
    return [
        _brain(results),
        loci.section(scan),
        *([credible_sets.section(sparse, scan)] if sparse.posterior.credible_sets else []),
        *([_sides(results, results.leads[0])] if results.leads else []),
        agreement.section(results),
        *([heritability_section(results.heritability, results.data, results.atlas)] if results.heritability else []),
        Section("Checks", [*results.mapped.checks, Text(_facts(sparse))]),
        *([_spatial(results.spatial, cluster)] if results.spatial else []),
    ]


def _brain(results: Results) -> Section:
    """Of the sets' leads; or else of the loci's, or of the spatial model's; or else of the scan's best variant."""
    if leads := results.leads:
        fit = results.fit_of(leads[0])
        places = [lead.place for lead in leads if results.fit_of(lead) is fit]
        return brain.section(fit, places, results.data, results.atlas)
    if results.spatial and (found := results.spatial.findings).pairs:
        return brain.section(found.fit, found.to_draw, results.data, results.atlas)
    drawn = brain.section(results.tested.fit, [results.best_variant], results.data, results.atlas)
    pictures = [block for block in drawn.blocks if isinstance(block, Picture)]
    if not pictures:
        return drawn
    title = f"The scan's strongest variant, {results.tested.variants['variant'][results.best_variant]}: not significant"
    first = drawn.blocks.index(pictures[0])
    return replace(drawn, blocks=[Text(_NOTHING), *drawn.blocks[:first], replace(pictures[0], title=title)])


def _sides(results: Results, lead: Lead) -> Section:
    blocks = asymmetry_blocks(results.tested.fit, lead.place)
    about = (
        f"This section is about {results.tested.variants['variant'][lead.place]}, the strongest finding. Its numbers "
        "are the scan's, since the sparse model understates an effect on one side. scan_regions.csv has them for the "
        "lead of every set and locus."
    )
    return Section("Left and right", [Text(about), *blocks] if blocks else [])


def _spatial(spatial: Examined, cluster: Cluster) -> Section:
    found = spatial.findings
    checks = [check for check in spatial.checks if check.title != RELATEDNESS]
    blocks: list[Block] = [Text(findings.summary(found)), *checks]
    if any(check.status == "caution" and " --" in check.text for check in checks):
        blocks.append(Text(_OTHER_FLAGS))
    if found.pairs:
        blocks.append(replace(findings.map_picture(found), title="Selection map of the spatial model"))
    blocks += spatial.noise_blocks(cluster)
    if found.fit.result.converged:
        blocks.append(Text(f"{_facts(found.fit)} For more of it, run: bgsmtr report spatial.zarr -o spatial.html"))
    else:
        blocks += diagnostics.fitting_section(found.fit, cluster).blocks
    return Section("The spatial model", blocks)


def _facts(fit: Fitted) -> str:
    """Its account, without the advice that is for the command `fit`."""
    return " ".join(line for line in account(fit) if " --" not in line)


def _methods(results: Results) -> list[Block]:
    texts = [methods.paragraph(results.mapped.findings, results.data), loci.methods(results.scan)]
    if spatial := results.spatial:
        chosen = (
            f" This model had only {counted(spatial.findings.fit.record.variants, 'variant')} of the loci and credible "
            "sets, chosen on the same data."
        )
        texts.append(methods.of_the_model(spatial.findings, spatial.cohort) + chosen * results.spatial_is_of_findings)
    return list(map(Text, texts))
