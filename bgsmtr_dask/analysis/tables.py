"""A fit's tables of variants, and of all pairs or the selected ones: as a frame or streamed to a file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.loci import Omnibus
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.fitting.loci import Loci
from bgsmtr_dask.fitting.rules import Selected
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.columns import Columns, Labels, as_frame
from bgsmtr_dask.store.labelled import pd
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import encode_piece, table_format, write_pieces

UNITS = ("sd", "raw")
_LABELS = (cohort_names.VARIANT, cohort_names.GENE, cohort_names.EFFECT_ALLELE)
_VARIANT_LABELS = (*_LABELS[:2], cohort_names.CHROMOSOME, cohort_names.POSITION, _LABELS[2], cohort_names.OTHER_ALLELE)

# A block of variants with all of its pairs, or with those that are selected.
Part = slice | Selected
# A table's rows for one part.
Rows = Callable[[Any], Columns]


def table_seconds(fit: Fitted) -> float:
    return fit.pairs * 1e-6


def pair_rows(part: Part, fit: Fitted, units: str = "sd") -> Columns:
    block = part if isinstance(part, slice) else part.block
    shape = block.stop - block.start, fit.record.phenotypes
    rows, measures = np.nonzero(np.ones(shape, bool) if isinstance(part, slice) else part.mask)
    columns: Columns = {label.path: Labels(fit.copied(label, block), rows) for label in _LABELS}
    columns["phenotype"] = Labels(fit.copied(cohort_names.PHENOTYPE), measures)
    scale = fit.unit_factors(units)
    for name, values in fit.posterior.estimates(block).items():
        columns[name] = (values[rows, measures] * scale[measures]).astype(np.float32)
    for name, values in (fit.posterior.columns(block) | ({} if isinstance(part, slice) else part.columns)).items():
        columns[name] = values[rows] if values.ndim == 1 else values[rows, measures]
    return columns


def variant_rows(block: slice, fit: Fitted, tested: tuple[Omnibus, Loci] | None) -> Columns:
    """`frequency` is the effect allele's. `tested` is for a posterior that `has_tests`."""
    columns: Columns = {}
    for label in _VARIANT_LABELS:
        values = fit.copied(label, block)
        columns[label.path] = Labels(values) if label.dtype == "str" else values
    columns["position"] = np.ma.masked_equal(columns["position"], 0)
    columns["frequency"] = (fit.copied(cohort_names.GENOTYPE_MEAN, block) / 2).astype(np.float32)
    if tested:
        columns |= tested[0].columns(block)
        columns["locus"] = np.ma.masked_equal(tested[1].numbers_in(block), 0)
    return columns | fit.posterior.variant_columns(block)


def _piece(part: Part, rows: Rows) -> Columns:
    return rows(part)


def table_frame(rows: Rows, parts: Sequence[Any], runner: Runner) -> pd.DataFrame:
    """`parts` are blocks, or handles on their selections."""
    pieces = runner.map(_piece, parts, runner.share(rows))
    return pd.concat(map(as_frame, pieces), ignore_index=True)


def _encoded_piece(part: Part, rows: Rows, form: str) -> tuple[int, Any]:
    piece = rows(part)
    count = next(len(cells) for cells in piece.values() if not isinstance(cells, Labels))
    return count, encode_piece(piece, form, first=(part if isinstance(part, slice) else part.block).start == 0)


def write_table_of(rows: Rows, parts: Sequence[Any], runner: Runner, output: PathLike, *, force: bool) -> int:
    """Stream the table to a file, and return its number of rows."""
    counts: list[int] = []

    def counted(count: int, piece: Any) -> Any:
        counts.append(count)
        return piece

    pieces = runner.stream(_encoded_piece, parts, runner.share(rows), table_format(output), label="Writing")
    write_pieces((counted(*piece) for piece in pieces), output, force=force)
    return sum(counts)
