"""Matching the variants of new genotypes to a fit's, and telling which allele they count."""

import re
from typing import NamedTuple

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.readers.genotypes.source import NO_ALLELE, Variant
from bgsmtr_dask.store import cohort as names

_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C", "": ""}
# The remarks of a variant that is not used, though it has the ID or the place of one of the fit's.
CONFLICTING, OTHER_INDEL, NOTHING_COUNTED = UNUSED = ("conflicting", "other indel", "nothing counted")
SWAPPED_INDEL = "swapped indel"


class Match(NamedTuple):
    """The fit's variant; whether the new genotypes count its other allele; and what there is to say, if anything."""

    target: int
    flipped: bool
    remark: str


def orientation(fitted: tuple[str, str], given: tuple[str, str]) -> tuple[bool, str] | None:
    """Whether (effect, other) alleles are swapped, and a remark; None if they conflict. Empty is unknown."""
    fitted, given = ((effect.upper(), other.upper()) for effect, other in (fitted, given))
    if not any(fitted) or not any(given):
        return False, "unnamed"
    complete = all(fitted) and all(given)
    remark = "palindromic" if complete and _COMPLEMENT.get(fitted[0]) == fitted[1] else ""
    for flipped, pair in ((False, given), (True, given[::-1])):
        known = [(ours, theirs) for ours, theirs in zip(fitted, pair, strict=True) if ours and theirs]
        if known and all(ours == theirs for ours, theirs in known):
            return flipped, remark
    complement = tuple(_COMPLEMENT.get(allele) for allele in given)
    if complete and fitted in (complement, complement[::-1]):
        return fitted != complement, "strand"
    # Each side names the counted allele alone, as PLINK's .raw does. A and T could be one allele on two strands.
    if not fitted[1] and not given[1] and complement[0] != fitted[0]:
        return True, ""
    return None


def _is_indel(variant: Variant) -> bool:
    short, long = sorted((variant.other_allele.upper(), variant.effect_allele.upper()), key=len)
    return 0 < len(short) < len(long) and (long.startswith(short) or long.endswith(short))


def _tells_alleles(variant: Variant) -> bool:
    """An ID that is a position and no more is shared by the insertion and the deletion there."""
    return not re.fullmatch(rf"\w+[:_-]{variant.position}", variant.id)


class Matcher:
    """Finds a variant by its ID or, failing that, by its position.

    With its alleles swapped, the deletion AT>A looks like the insertion A>AT, which is another variant at the same
    place. So only a shared ID makes such a pair one variant, and not even that for the targets in `unswappable`.
    """

    def __init__(self, fit: Fitted, unswappable: frozenset[int] = frozenset()) -> None:
        self.alleles = list(zip(fit.copied(names.EFFECT_ALLELE), fit.copied(names.OTHER_ALLELE), strict=True))
        self.by_id = {label: index for index, label in enumerate(fit.copied(names.VARIANT))}
        self.by_place: dict[tuple[str, int], list[int]] = {}
        for index, place in enumerate(
            zip(fit.copied(names.CHROMOSOME), fit.copied(names.POSITION).tolist(), strict=True)
        ):
            if place[1]:
                self.by_place.setdefault(place, []).append(index)
        self.unswappable = unswappable

    def match(self, variant: Variant) -> list[Match]:
        """The one variant of the fit that this is; or else those that it resembles, with a remark from `UNUSED`."""
        named = [self.by_id[label] for label in (variant.id, variant.site) if label in self.by_id]
        if variant.effect_allele == NO_ALLELE:
            return [Match(target, False, NOTHING_COUNTED) for target in named]
        # A position is no proof of identity without both alleles: a site can hold several variants.
        placed = self.by_place.get((variant.chromosome, variant.position), [])
        placed = placed if variant.effect_allele and variant.other_allele else []
        found = [self._compared(target, variant, bool(named)) for target in named or placed]
        if named and any(match.remark in (SWAPPED_INDEL, OTHER_INDEL) for match in found):
            found += [self._compared(target, variant, False) for target in placed if target not in named]
        if usable := [match for match in found if match.remark not in UNUSED]:
            return [min(usable, key=lambda match: (match.remark == "strand", match.flipped))]
        return found

    def _compared(self, target: int, variant: Variant, by_id: bool) -> Match:
        if (way := orientation(self.alleles[target], (variant.effect_allele, variant.other_allele))) is None:
            return Match(target, False, CONFLICTING)
        if way[0] and _is_indel(variant):
            same = by_id and _tells_alleles(variant) and target not in self.unswappable
            return Match(target, True, SWAPPED_INDEL if same else OTHER_INDEL)
        return Match(target, *way)
