"""Which sections a run's report has, and in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.account import account
from bgsmtr_dask.reporting.examined import Examined
from bgsmtr_dask.reporting.page import Block, Page, Section, Text
from bgsmtr_dask.reporting.run import agreement
from bgsmtr_dask.reporting.run.briefing import headline
from bgsmtr_dask.reporting.run.results import Results
from bgsmtr_dask.reporting.sections import credible_sets, diagnostics, findings, loci, methods, variant
from bgsmtr_dask.reporting.sections.heritability import section as heritability_section
from bgsmtr_dask.reporting.sections.trust import RELATEDNESS
from bgsmtr_dask.reporting.sections.words import sizes

_OTHER_FLAGS = "Where these checks name a flag that bgsmtr run lacks, such as --model, it is one of bgsmtr fit."


def compose(
    results: Results, name: str, briefing: Mapping[str, Sequence[str]], choices: Sequence[str], cluster: Cluster
) -> Page:
    mapped, scan, leads, sparse = results.mapped.findings, results.scan, results.leads, results.sparse
    fits = [sparse, results.tested.fit]
    sections = [
        loci.section(scan),
        *([credible_sets.section(sparse, scan)] if sparse.posterior.credible_sets else []),
        Section("Selected pairs", [findings.map_picture(mapped)] if mapped.pairs else []),
        *([variant.variant_section(mapped, fits, leads[0].place)] if leads else []),
        agreement.section(results),
        *([heritability_section(results.heritability)] if results.heritability else []),
        Section("Checks", [*results.mapped.checks, Text(" ".join(account(sparse)))]),
        *([_spatial(results.spatial, cluster)] if results.spatial else []),
        Section("Choices", list(map(Text, choices))),
        Section("Methods", _methods(results)),
    ]
    subject = f"Analysis of {sizes(sparse.record)}"
    return Page(name, subject, headline(results), "", None, [each for each in sections if each.blocks], briefing)


def _spatial(spatial: Examined, cluster: Cluster) -> Section:
    found = spatial.findings
    checks = [check for check in spatial.checks if check.title != RELATEDNESS]
    blocks: list[Block] = [Text(findings.summary(found)), *checks]
    if any(check.status == "caution" for check in checks):
        blocks.append(Text(_OTHER_FLAGS))
    if found.pairs:
        blocks.append(replace(findings.map_picture(found), title="Selection map of the spatial model"))
    blocks += spatial.noise_blocks(cluster)
    if found.fit.result.converged:
        blocks.append(Text(" ".join(account(found.fit)) + " bgsmtr report spatial.zarr shows more of this fit."))
    else:
        blocks += diagnostics.fitting_section(found.fit, cluster).blocks
    return Section("The spatial model", blocks)


def _methods(results: Results) -> list[Block]:
    texts = [methods.paragraph(results.mapped.findings, results.data), loci.methods(results.scan)]
    if spatial := results.spatial:
        chosen = (
            f" This model had only {spatial.findings.fit.record.variants:,} variants of the loci and credible sets, "
            "which were chosen on the same data."
        )
        texts.append(methods.of_the_model(spatial.findings, spatial.cohort) + chosen * results.spatial_is_of_findings)
    return list(map(Text, texts))
