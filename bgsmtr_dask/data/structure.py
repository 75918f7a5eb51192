"""What a cohort shows of relatives and ancestry that nothing allows for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Structure:
    """`structure_signs` are the evidence for them, and `structure_check` is what was compared, or why nothing was.

    The genotypes of `compared_subjects` were, and `structure_z` is how far their similarity agrees between unlinked
    variants, in standard errors.
    """

    structure_signs: list[str]
    structure_check: str
    compared_subjects: int = 0
    structure_z: float | None = None

    def warnings(self, *, has_kinship: bool) -> list[str]:
        if not self.structure_signs:
            return []
        signs = "; ".join(self.structure_signs)
        if has_kinship:
            return [
                f"Ancestry, or relatives that --kinship does not list, are still evident: {signs}. That can give false "
                "findings. Ingest with --pcs (10 is usual), or with more of them, and check that --kinship is complete."
            ]
        return [
            f"The subjects seem to be related, or of mixed ancestry: {signs}. The models take them to be independent, "
            "which can give false findings. Ingest with --kinship genotypes, or for a gene panel with --kinship and "
            "a pedigree or the rest of the genome. For ancestry alone, --pcs will do."
        ]
