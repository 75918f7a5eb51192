"""The measures' heritability, for a cohort with a relationship matrix."""

from bgsmtr_dask.analysis.heritability import MEANING, Heritability
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.readers.atlases.atlas import Atlas
from bgsmtr_dask.reporting.figures.heritability import heritability
from bgsmtr_dask.reporting.page import Block, Picture, Section, Text
from bgsmtr_dask.reporting.sections.brain import heritability_pictures


def section(found: Heritability, data: Data, atlas: Atlas | None) -> Section:
    h2, blocks = found.table["h2"], list[Block]()
    if h2.notna().any():
        blocks += heritability_pictures(found, data, atlas)
        caption = f"{MEANING} A line is the estimate ± 1.96 standard errors, cut to the possible range."
        alt = f"Each measure's heritability. They range from {h2.min():.2f} to {h2.max():.2f}."
        blocks.append(Picture(heritability(found), "How heritable the measures are", caption, alt))
    return Section("Heritability", blocks + [Text(caution) for caution in found.cautions])
