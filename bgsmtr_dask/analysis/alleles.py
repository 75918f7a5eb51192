"""Matching the variants of new genotypes to a fit's, and telling which allele they count."""

from typing import NamedTuple

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.readers.genotypes.source import Variant
from bgsmtr_dask.store import cohort as names

_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C", "": ""}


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


class Matcher:
    """Finds a variant by its ID or, failing that, by its position. `conflicts` collects those with other alleles."""

    def __init__(self, fit: Fitted) -> None:
        self.alleles = list(zip(fit.copied(names.EFFECT_ALLELE), fit.copied(names.OTHER_ALLELE), strict=True))
        self.by_id = {label: index for index, label in enumerate(fit.copied(names.VARIANT))}
        self.by_place: dict[tuple[str, int], list[int]] = {}
        for index, place in enumerate(
            zip(fit.copied(names.CHROMOSOME), fit.copied(names.POSITION).tolist(), strict=True)
        ):
            if place[1]:
                self.by_place.setdefault(place, []).append(index)
        self.conflicts: set[int] = set()

    def match(self, variant: Variant) -> Match | None:
        named = [self.by_id[label] for label in (variant.id, variant.site) if label in self.by_id]
        # A position is no proof of identity without both alleles: a site can hold several variants.
        placed = self.by_place.get((variant.chromosome, variant.position), [])
        placed = placed if variant.effect_allele and variant.other_allele else []
        found = []
        for target in named or placed:
            if (way := orientation(self.alleles[target], (variant.effect_allele, variant.other_allele))) is None:
                self.conflicts.add(target)
            else:
                found.append(Match(target, *way))
        return min(found, key=lambda match: (match.remark == "strand", match.flipped), default=None)
