"""The genotypes of several files as one matrix, from which tasks read any block."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import check_visible
from bgsmtr_dask.readers.genotypes.source import Indices, Matrix, as_dosages
from bgsmtr_dask.store.cohort import genotype_chunks
from bgsmtr_dask.store.schema import spans


@dataclass(frozen=True)
class Piece:
    """One file's share of a panel: its row for each subject, and the columns in use."""

    matrix: Matrix
    rows: Indices
    columns: Indices
    stamps: tuple[tuple[str, int | None], ...] = ()


@dataclass(frozen=True)
class Panel:
    pieces: tuple[Piece, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pieces[0].rows), sum(len(piece.columns) for piece in self.pieces)

    def tiles(self) -> tuple[list[slice], list[slice]]:
        """Slices of subjects and of variants, whose blocks are of a size to work on."""
        (subjects, variants), (height, width) = self.shape, genotype_chunks(*self.shape)
        return spans(subjects, height), spans(variants, width)

    def of_subjects(self, kept: NDArray[Any]) -> "Panel":
        return Panel(tuple(replace(piece, rows=piece.rows[kept]) for piece in self.pieces))

    def of_variants(self, kept: NDArray[np.bool_]) -> "Panel":
        parts = np.split(kept, np.cumsum([len(piece.columns) for piece in self.pieces])[:-1])
        return Panel(
            tuple(replace(piece, columns=piece.columns[part]) for piece, part in zip(self.pieces, parts, strict=True))
        )

    def by_file(self, variants: slice) -> list["Panel"]:
        """These variants, as a panel for each file that has any."""
        panels, start = [], 0
        for piece in self.pieces:
            columns = piece.columns[max(variants.start - start, 0) : max(variants.stop - start, 0)]
            start += len(piece.columns)
            if len(columns):
                check_visible(piece.stamps)
                panels.append(Panel((replace(piece, columns=columns),)))
        return panels

    def read(self, subjects: slice, variants: slice) -> NDArray[Any]:
        """int8 calls with -1 for missing, or float32 dosages with NaN; which of them may vary by block."""
        pieces = (panel.pieces[0] for panel in self.by_file(variants))
        blocks = [piece.matrix.read(piece.rows[subjects], piece.columns) for piece in pieces]
        if len({block.dtype for block in blocks}) > 1:
            blocks = [as_dosages(block) for block in blocks]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
