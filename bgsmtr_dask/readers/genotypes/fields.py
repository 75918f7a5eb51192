"""What the fields of a VCF mean, for VCF, BCF, VCF Zarr and a .pvar alike. Each ALT allele gets a column of its own."""

import math
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import Column, Remark, Variant, as_dosages, place_of, plain_chromosome
from bgsmtr_dask.store.cohort import MISSING_CALL

# The fields that give dosages, and the keys of INFO that give the quality of imputation, each in order of preference.
DOSAGE_FIELDS = {"DS": "dosages", "HDS": "sums of haplotype dosages", "GP": "dosages from probabilities"}
SCORE_KEYS = ("R2", "DR2", "INFO", "INFO_SCORE", "IMPINFO", "MACH_R2", "RSQ", "Rsq", "AR2")
PADDING = -2  # stands for the second allele of a haploid call

_HAPLOID_CHROMOSOMES = ("X", "Y", "MT")
_SCORE = re.compile(rf"(?:^|;)({'|'.join(SCORE_KEYS)})=([^;]*)")
_LARGEST_SUM = 1.1  # of probabilities that were rounded to a digit or two

_DOUBLED = Remark("with haploid dosages from 0 to 1, which count twice")
_UNCALLED = Remark("on X, Y or MT where the dosage of a call written as a lone dot was taken as haploid")
_NOT_DOUBLED = Remark(
    "with haploid dosages above 1, so that theirs were taken to run from 0 to 2",
    "Where none is above 1 they were doubled, which is wrong if all the file runs to 2. Then use --vcf-field GP, HDS "
    "or GT.",
)
_NO_PROBABILITIES = Remark(
    "whose GP are not probabilities, so that their calls were read", "Give --vcf-field GT to read calls throughout."
)
_CALLS_ALONE = Remark("with no dosages, so that their calls were read")


def alt_variants(
    name: str | None, chromosome: str, position: int, alleles: Sequence[str], scores: Sequence[float] = ()
) -> list[Variant]:
    """A site's variants: one for each allele but the first. A site with no such allele gets one that never varies."""
    site, alts = (name or ".", plain_chromosome(chromosome), position, alleles[0]), alleles[1:] or [""]
    return [Variant(*site, alt, score_of(scores, index)) for index, alt in enumerate(alts)]


def score_of(scores: Sequence[float], alt: int) -> float | None:
    """A site has one score, or one for each ALT allele. Single precision is undone, so that 0.7 passes --min-r2 0.7."""
    if len(scores) != 1 and alt >= len(scores):
        return None
    score = scores[min(alt, len(scores) - 1)]
    return round(score, 6) if math.isfinite(score) else None


def scores_in(info: str) -> list[float]:
    """The preferred score in the text of INFO."""
    if not (found := _SCORE.findall(info)):
        return []
    return [_number(word) for word in min(found, key=lambda item: SCORE_KEYS.index(item[0]))[1].split(",")]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


def score_in_words(keys: Collection[str]) -> str:
    key = next((key for key in SCORE_KEYS if key in keys), None)
    return f", with imputation quality in {key}" if key else ""


def fields_in_use(origin: str, present: Collection[str], vcf_field: str | None) -> tuple[tuple[str, ...], str]:
    """The fields to take dosages from, of which a site's first is used; and that in words."""
    fields = tuple(field for field in DOSAGE_FIELDS if field in present)
    if vcf_field not in (None, "GT", *fields):
        cure = f"Leave --vcf-field out to read its {fields[0] if fields else 'calls'}."
        raise InputError(f"{origin} has no {vcf_field} field of numbers. {cure}")
    if vcf_field:
        fields = tuple(field for field in fields if field == vcf_field)
    return fields, f"{f'{DOSAGE_FIELDS[fields[0]]} ({fields[0]})' if fields else 'calls (GT)'}, counting ALT"


def value_count(field: str, alleles: int) -> int:
    """How many numbers a diploid subject has in a field."""
    return {"DS": max(alleles - 1, 1), "HDS": 2}.get(field) or max(alleles * (alleles + 1) // 2, 3)


@lru_cache(maxsize=64)
def allele_copies(allele: int, alleles: int) -> NDArray[np.float64]:
    """An allele's copies in each diploid genotype, in the order of VCF and BGEN: 00, 01, 11, 02, 12, 22, …"""
    high, low = np.tril_indices(alleles)
    return 1.0 * (low == allele) + (high == allele)


def site_columns(
    origin: str,
    variants: Sequence[Variant],
    picked: Sequence[int],
    alleles: NDArray[Any] | None,
    field: str | None,
    numbers: NDArray[Any] | None,
) -> list[Column]:
    """The columns of a site's `picked` variants, from its GT (ploidy, subjects) and a field (values, subjects).

    `field` is None if calls are asked for, and `numbers` is None if the site lacks dosages. A missing allele is -1,
    and a missing number NaN. As in PLINK 2, what is haploid counts twice, and GT stands in for a missing dosage.
    """
    place = place_of(origin, variants[0])
    if alleles is not None:
        alleles = _two_alleles(place, alleles, len(variants) if variants[0].effect_allele else 0)
    remarks: tuple[Remark, ...] = (_CALLS_ALONE,) if field and numbers is None else ()
    if field and numbers is not None:
        numbers = _filled(place, field, numbers, len(variants) + 1)
        if field == "GP" and ((numbers < 0).any() or (np.nansum(numbers, axis=0) > _LARGEST_SUM).any()):
            if alleles is None:
                raise InputError(f"{place} has GP that are not probabilities from 0 to 1, and no GT. Add GT or DS.")
            numbers, remarks = None, (_NO_PROBABILITIES,)
    if numbers is None:
        if alleles is None:
            raise InputError(
                f"{place} has neither GT nor {field or 'DS'}. Give a file with calls or dosages, or check --vcf-field."
            )
        return [Column(variants[index], _calls(alleles, index + 1), remarks) for index in picked]
    columns = []
    for index in picked:
        if field == "DS":
            doses, remarks = _on_diploid_scale(place, variants[index], numbers[index], alleles)
        elif field == "HDS":
            doses = _summed_haplotypes(numbers, alleles)
        else:
            doses = _expected_copies(numbers, index + 1, len(variants) + 1)
        if (lacking := np.isnan(doses)).any():
            doses = np.where(lacking, np.nan if alleles is None else as_dosages(_calls(alleles, index + 1)), doses)
        columns.append(Column(variants[index], doses, remarks))
    return columns


def polyploid(place: str) -> InputError:
    return InputError(f"{place} has a call with more than two alleles. Only haploid and diploid calls are read.")


def wrong_count(place: str, field: str) -> InputError:
    what = {"DS": "one value for each ALT allele", "HDS": "one value for each haplotype"}.get(field)
    return InputError(
        f"{place}: {field} lacks {what or 'one value for each genotype'}. Export the file again, or check --vcf-field."
    )


def _two_alleles(place: str, alleles: NDArray[Any], alts: int) -> NDArray[Any]:
    if len(alleles) > 2 and (alleles[2:] != PADDING).any():
        raise polyploid(place)
    if alleles.max() > alts:
        raise InputError(f"{place}: a call names an allele that is not there. The file is damaged: export it again.")
    return alleles[:2] if len(alleles) > 1 else np.array([alleles[0], np.full_like(alleles[0], PADDING)])


def _filled(place: str, field: str, numbers: NDArray[Any], alleles: int) -> NDArray[Any]:
    """With a row for each value that a diploid subject has."""
    count = value_count(field, alleles)
    if field == "HDS" and alleles > 2:
        raise InputError(f"{place} has HDS for several ALT alleles. Split the site, or check --vcf-field.")
    if len(numbers) > count and not np.isnan(numbers[count:]).all():
        raise wrong_count(place, field)
    if len(numbers) < count:
        numbers = np.vstack([numbers, np.full((count - len(numbers), numbers.shape[1]), np.nan, np.float32)])
    if field == "DS" and count > 1 and np.isnan(numbers[count - 1]).all() and not np.isnan(numbers[0]).all():
        raise wrong_count(place, field)
    return numbers[:count]


def _calls(alleles: NDArray[Any], allele: int) -> NDArray[np.int8]:
    """Half a call is missing."""
    copies = (alleles == allele).view(np.int8)
    calls = copies[0] + copies[1]
    if alleles.min() < 0:
        haploid, negative = alleles[1] == PADDING, alleles < 0
        calls += copies[0] & haploid.view(np.int8)
        calls |= MISSING_CALL * (negative[0] | (negative[1] ^ haploid)).view(np.int8)  # faster than a mask
    return calls


def _on_diploid_scale(
    place: str, variant: Variant, doses: NDArray[Any], alleles: NDArray[Any] | None
) -> tuple[NDArray[Any], tuple[Remark, ...]]:
    """Only GT shows which DS are haploid. A lone dot may also be a diploid's, so it shows that only where some are."""
    may_be_haploid = variant.chromosome in _HAPLOID_CHROMOSOMES
    if alleles is None and may_be_haploid:
        raise InputError(f"{place} has DS without GT, so it is unclear which dosages are haploid. Add GT.")
    if alleles is None or alleles[1].min() > PADDING:
        return doses, ()
    single = (alleles[1] == PADDING) & (doses >= 0)
    called, uncalled = single & (alleles[0] >= 0), single & (alleles[0] < 0) & may_be_haploid
    if (doses[called] > 1).any():
        return doses, (_NOT_DOUBLED,)
    remarks = (_DOUBLED,) if called.any() else ()
    if (doses[uncalled] > 1).any():
        return np.where(called, 2 * doses, doses), (*remarks, _NOT_DOUBLED)
    return np.where(called | uncalled, 2 * doses, doses), (*remarks, _UNCALLED) if uncalled.any() else remarks


def _summed_haplotypes(numbers: NDArray[Any], alleles: NDArray[Any] | None) -> NDArray[Any]:
    first, second = numbers.astype(np.float64)
    haploid = np.isnan(second) & (True if alleles is None else alleles[1] == PADDING)
    return (first + np.where(haploid, first, second)).round(6)


def _expected_copies(probabilities: NDArray[Any], allele: int, alleles: int) -> NDArray[Any]:
    """Probabilities are scaled to sum to 1. A haploid subject has one for each allele."""
    probabilities = probabilities.astype(np.float64)
    with np.errstate(invalid="ignore"):  # none but zeros stands for a missing call
        doses = allele_copies(allele, alleles) @ probabilities / probabilities.sum(axis=0)
        if (haploid := np.isnan(probabilities[alleles:]).all(axis=0)).any():
            doses[haploid] = 2 * probabilities[allele, haploid] / probabilities[:alleles, haploid].sum(axis=0)
    return doses.round(6)
