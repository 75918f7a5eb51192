"""Which sections a report has, and in what order."""

from dataclasses import dataclass, field

import pandas as pd

from bgsmtr_dask.analysis.findings import find
from bgsmtr_dask.analysis.fitted import CohortGoneError, Fitted
from bgsmtr_dask.analysis.grid import Tuned
from bgsmtr_dask.analysis.heritability import heritability
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.fitting.rules import Rule
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.atlases.atlas import Atlas
from bgsmtr_dask.reporting.examined import Examined
from bgsmtr_dask.reporting.page import Check, Page, Section, Text
from bgsmtr_dask.reporting.sections import (
    brain,
    credible_sets,
    diagnostics,
    findings,
    loci,
    methods,
    study,
    trust,
    tuning,
    variant,
)
from bgsmtr_dask.reporting.sections.heritability import section as heritability_section
from bgsmtr_dask.reporting.sections.study import Studied
from bgsmtr_dask.reporting.sections.words import sizes, store_name


@dataclass
class Contents:
    """What a report is to show. The first fit is its subject, and `calibration` is of that fit."""

    fits: list[tuple[Fitted, Rule]] = field(default_factory=list)
    # Grids and studies, as they were given.
    others: list[Tuned | Studied] = field(default_factory=list)
    calibration: pd.DataFrame | None = None
    variant: int | None = None
    clumping: Clumping = field(default_factory=Clumping)
    # In place of the cohort's.
    atlas: Atlas | None = None


def compose(contents: Contents, cluster: Cluster) -> Page:
    sections = [
        tuning.section(other) if isinstance(other, Tuned) else study.section(other) for other in contents.others
    ]
    described = [Text(tuning.methods(other)) for other in contents.others if isinstance(other, Tuned)]
    if contents.fits:
        return _fit_page(contents, sections, described, cluster)
    first = contents.others[0]
    if isinstance(first, Tuned):
        kind, summary = "Tuning grid", tuning.summary(first)
        headline = tuning.headline(first)
    else:
        kind, headline, summary = "Simulation study", study.headline(first), study.summary(first)
    verdict = Check("caution", "Not every number below is reliable", "The warnings say which.")
    sections += [Section("Methods", described)] if described else []
    subject = f"{kind} of {sizes(first.record)}"
    return Page(
        store_name(first.store), subject, headline, summary, verdict if first.record.warnings else None, sections
    )


def _fit_page(contents: Contents, further: list[Section], described: list[Text], cluster: Cluster) -> Page:
    every = [find(fit, rule, cluster) for fit, rule in contents.fits]
    found, fit = every[0], every[0].fit
    examined = Examined.of(found, cluster, contents.calibration)
    cohort = examined.cohort
    place = found.leading.index[0] if contents.variant is None else contents.variant
    # The models of whole genomes are those that take a chromosome at a time.
    genomes = [each.fit for each in every if each.fit.model.is_separable]
    scan = _scan(genomes, contents.clumping, cluster) if genomes else None
    described = [Text(loci.methods(scan)), *described] if scan else described
    sections = [
        Section("Checks", examined.checks),
        brain.section(fit, [*[place] * (contents.variant is not None), *found.to_draw], cohort, contents.atlas),
        *([loci.section(scan) if scan else loci.NO_COHORT] if genomes else []),
        *([credible_sets.section(fit, scan)] if fit.posterior.credible_sets else []),
        findings.section(found),
        variant.variant_section(found, [each.fit for each in every], place),
        *([variant.comparison_section(every)] if len(every) > 1 else []),
        *([] if contents.calibration is None else [diagnostics.calibration_section(contents.calibration)]),
        *([heritability_section(heritability(cohort), cohort, contents.atlas)] if cohort and cohort.kinship else []),
        Section("The noise", examined.noise_blocks(cluster)),
        diagnostics.fitting_section(fit, cluster),
        *further,
        Section("Methods", [Text(methods.paragraph(found, cohort)), *described]),
    ]
    name = fit.title
    return Page(
        store_name(fit.store),
        f"{name[0].upper()}{name[1:]}, of {sizes(fit.record)}",
        findings.headline(found),
        findings.summary(found) + (loci.summary(scan) if scan else ""),
        trust.verdict(examined.checks),
        [section for section in sections if section.blocks],
    )


def _scan(fits: list[Fitted], clumping: Clumping, cluster: Cluster) -> Scan | None:
    try:
        return Scan.of(fits, clumping, cluster)
    except CohortGoneError as error:
        log.warning("The report leaves out the loci. %s", error)
        return None
