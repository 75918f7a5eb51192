"""The leading variants' effects and asymmetries, and the heritabilities, on the brain."""

from collections.abc import Iterable

from bgsmtr_dask.analysis.brain_maps import BrainMap, asymmetry_map, effect_map, heritability_map, locate_measures
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.heritability import Heritability
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.atlases.atlas import Atlas
from bgsmtr_dask.readers.atlases.desikan import INSTALL, has_extra
from bgsmtr_dask.readers.atlases.matching import Matching
from bgsmtr_dask.reporting.figures import brain as figures
from bgsmtr_dask.reporting.page import Block, Picture, Section, Table, Text
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.words import counted, some

TITLE = "On the brain"
_MOST_VARIANTS = 3
_STRUCTURES = (
    " The subcortical structures are moved apart: the caudate arches over the thalamus, putamen and pallidum, the "
    "accumbens is at its front end, and the amygdala lies in front of the long hippocampus."
)


def missing_picture(fit: Fitted, data: Data | None, atlas: Atlas | None = None) -> str:
    """Why the report has no picture of the brain. Empty if it has one, or if the measures are of something else."""
    return _why_missing(locate_measures(fit, data, atlas), fit.copied(names.PHENOTYPE).tolist())


def _why_missing(matching: Matching, measures: list[str]) -> str:
    if any(name in matching.matches for name in measures):
        return "" if has_extra() else f"The pictures of the brain need the extra `brain`. Install it with: {INSTALL}"
    if matching.doubt or not matching.atlas.regions:
        return matching.doubt
    if not any(schemes.SURE_ANATOMY.search(schemes.spelled(name)) for name in measures):
        return ""
    return (
        f"There is no picture of the brain, as no measure names a region of {matching.atlas.title}: give the "
        "measures' atlas with --atlas."
    )


def section(fit: Fitted, places: Iterable[int], data: Data | None, atlas: Atlas | None = None) -> Section:
    """Of the first few of the variants at `places`. `atlas` stands in for the cohort's."""
    matching, measures = locate_measures(fit, data, atlas), fit.copied(names.PHENOTYPE).tolist()
    unmatched = [name for name in measures if name not in matching.matches]
    if (missing := _why_missing(matching, measures)) or len(unmatched) == len(measures):
        return Section(TITLE, [Text(missing.replace("`", ""))] * bool(missing))
    has_structures = any(matching.atlas.regions[match.region].part == "aseg" for match in matching.matches.values())
    reading = (
        f"The regions are those of {matching.atlas.title}, and the left hemisphere is always on the left. A red effect "
        "is a rise with each copy of the effect allele, and a blue one a fall. "
        + (
            "A region is outlined if its 95% interval excludes zero, and hatched if not. Each interval stands alone: "
            f"it makes no allowance for the number of regions and variants.{fit.model.interval_caveat(fit)}"
            if fit.posterior.has_intervals
            else "This fit has no intervals, so the pictures do not show what is uncertain."
        )
    )
    blocks: list[Block] = [
        *[Text(f"Caution: {matching.caution}")] * bool(matching.caution),
        Text(reading + _STRUCTURES * has_structures),
    ]
    for place in list(dict.fromkeys(places))[:_MOST_VARIANTS]:
        blocks += _variant_blocks(matching, fit, int(place))
    if unmatched:
        listing = f"Not drawn, as they match no region of the atlas: {some(unmatched, 8)}. The other figures have them."
        blocks.append(Text(f"{listing} {matching.doubt}".strip()))
    if len(unmatched) > 8:
        blocks.append(Table("All that are not drawn", ["Measure"], [[name] for name in unmatched], folded=True))
    return Section(TITLE, blocks)


def _variant_blocks(matching: Matching, fit: Fitted, place: int) -> list[Block]:
    labels = names.VARIANT, names.GENE, names.EFFECT_ALLELE
    name, gene, allele = (fit.copied(label, slice(place, place + 1))[0] for label in labels)
    about = ", ".join([f"in {gene}"] * bool(gene) + [f"effect allele {allele}"] * bool(allele))
    effects = effect_map(matching, fit, place)
    if effects.table.empty:
        return []
    given = " These are its credible set's effects, given that they lie on this variant." * effects.is_conditional
    title = f"Where {name} acts" + f" ({about})" * bool(about)
    blocks: list[Block] = [_picture(effects, figures.EFFECTS, title, f"Its effect on each region.{given}")]
    try:
        sides = asymmetry_map(matching, fit, place)
    except BgsmtrError:  # no pairs, or a store from before the sides' covariance was kept
        return blocks
    if not sides.table.empty:
        caption = (
            "Each region's effect on the left minus its effect on the right. It is drawn once, on the shape of the "
            "left hemisphere, whichever side has the larger effect."
        )
        title = f"How the effects of {name} differ between the sides"
        blocks.append(_picture(sides, figures.ASYMMETRIES, title, f"{caption} {sides.doubt}".strip()))
    return blocks


def heritability_pictures(found: Heritability, data: Data, atlas: Atlas | None) -> list[Block]:
    mapped = heritability_map(locate_measures(None, data, atlas), found)
    if mapped.table.empty or not has_extra():  # the section on the brain says why
        return []
    caption = "Each region's h². It is hatched if it is within 1.96 standard errors of zero."
    return [_picture(mapped, figures.HERITABILITIES, "Where the brain is heritable", caption)]


def _picture(found: BrainMap, scale: figures.Scale, title: str, caption: str) -> Picture:
    figure = figures.brain(found, scale)
    figure.set_rasterized(True)
    table = found.table.sort_values("value", key=abs, ascending=False, kind="stable")
    clear = table[table["is_clear"]]
    regions = [found.atlas.regions[place] for place in clear["region"]]
    said = [region.name if scale is figures.ASYMMETRIES else str(region) for region in regions]
    if table["region"].duplicated().any():
        said = [f"{region} {kind}".strip() for region, kind in zip(said, clear["kind"], strict=True)]
    if found.has_intervals:
        caption += f" Outlined, largest first: {some(said, 6)}." if said else " No interval excludes zero."
    if hidden := figures.unseen(found, scale):
        caption += f" No view shows {some(hidden)}."
    alt = f"{scale.label}, drawn on the brain for {counted(table['region'].nunique(), 'region')}."
    return Picture(figure, title, caption, alt)
