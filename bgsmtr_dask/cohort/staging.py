"""Making a `Panel` of genotype files. Those that can only be streamed are first copied into the store, in blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.panel import Panel, Piece
from bgsmtr_dask.readers.files import InputError, check_visible, stamp
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Stream, Variant, Variants, Wanted, as_dosages
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import some

_STAGE, _KINSHIP_STAGE = "read-files", "read-kinship-files"
_FIRST_KINSHIP_FILE = 1_000_000  # numbered apart from the cohort's own
_BLOCKS = "read-blocks"


@dataclass(frozen=True)
class Staged:
    """A stream's blocks in the store. Each is listed as first row, first column, height, width, and if dosages."""

    store: Store
    file: int
    blocks: list[list[int]]

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        parts = []
        for index, (top, left, height, width, dosages) in enumerate(self.blocks):
            across = slice(*np.searchsorted(columns, [left, left + width]))
            if across.start < across.stop and len(down := np.flatnonzero((rows >= top) & (rows < top + height))):
                inner_rows, inner_columns = rows[down] - top, columns[across] - left
                box = np.s_[inner_rows.min() : inner_rows.max() + 1, inner_columns[0] : inner_columns[-1] + 1]
                values = self.store.read(names.staged_block(self.file, index, bool(dosages)), box)
                parts.append((down, across, values[inner_rows - box[0].start][:, inner_columns - box[1].start]))
        dosages = any(values.dtype.kind == "f" for *_, values in parts)
        whole = np.empty((len(rows), len(columns)), np.float32 if dosages else np.int8)
        for down, across, values in parts:
            whole[down, across] = as_dosages(values) if dosages else values
        return whole


def _stage(task: tuple[int, Stream, Indices, Any], store: Store, wanted: Wanted | None) -> dict[str, Any]:
    file, stream, rows, stamps = task
    check_visible(stamps)
    seen, blocks = 0, []

    def count_and_pick(variant: Variant) -> bool:
        nonlocal seen
        seen += 1
        return wanted is None or wanted(variant)

    for index, (top, left, values, variants) in enumerate(stream.blocks(rows, count_and_pick)):
        dosages = values.dtype.kind == "f"
        if store.result(_BLOCKS, f"{file}-{index}") is None:
            store.put(names.staged_block(file, index, dosages), values, names.genotype_chunks(*values.shape))
            store.mark(_BLOCKS, f"{file}-{index}", variants)
        blocks.append([top, left, *values.shape, dosages])
    return {"blocks": blocks, "seen": seen}


def open_panel(
    sources: Sequence[Source],
    rows: Sequence[Indices],
    wanted: Wanted | None,
    workspace: Workspace[Store],
    *,
    for_kinship: bool = False,
) -> tuple[Panel, Variants, int]:
    """The wanted variants of each source's `rows`, with files in the genome's order; and how many were not wanted."""
    stage, first = (_KINSHIP_STAGE, _FIRST_KINSHIP_FILE) if for_kinship else (_STAGE, 0)
    stamps = [tuple(map(stamp, source.files[:1])) for source in sources]
    tasks = [
        (first + i, source.stream, np.sort(rows[i]), stamps[i]) for i, source in enumerate(sources) if source.stream
    ]
    results = iter(workspace.run(stage, "Reading genotypes", _stage, tasks, workspace.store, wanted) if tasks else ())
    files, seen = [], 0
    for file, source in enumerate(sources):
        if source.matrix is not None:
            picked = [index for index, variant in enumerate(source.variants) if wanted is None or wanted(variant)]
            variants: list[Any] = [source.variants[index] for index in picked]
            piece = Piece(source.matrix, rows[file], np.array(picked, np.int64), stamps[file])
            seen += len(source.variants)
        else:
            result = next(results)
            blocks = (f"{first + file}-{i}" for i in range(len(result["blocks"])))
            variants = [row for block in blocks for row in workspace.store.result(_BLOCKS, block)]
            staged = Staged(workspace.store, first + file, result["blocks"])
            piece = Piece(staged, np.argsort(np.argsort(rows[file])), np.arange(len(variants)))
            seen += result["seen"]
        if variants:
            files.append((piece, variants))
    if not files:
        cause = f"none of the {seen:,} variants is picked. Check the --extract flags, and --exclude"
        raise InputError(
            f"{some([source.origin for source in sources])}: {cause if seen else 'there are no variants'}."
        )
    files.sort(key=lambda item: _genome_order(Variant(*item[1][0])))
    variants = [variant for _, listed in files for variant in listed]
    return Panel(tuple(piece for piece, _ in files)), Variants.of(variants), seen - len(variants)


def _genome_order(variant: Variant) -> tuple[float, str, int]:
    name = variant.chromosome
    return (
        int(name) if name.isdecimal() else {"X": 23, "Y": 24, "XY": 25, "MT": 26}.get(name, 99),
        name,
        variant.position,
    )


def discard_staged(store: Store) -> None:
    for stage in (_STAGE, _KINSHIP_STAGE, _BLOCKS):
        store.forget(stage)
    store.remove(names.STAGED)


def unique_labels(variants: Variants) -> NDArray[Any]:
    """Each variant's ID. One that is absent or shared gives way to chromosome:position:other:effect."""
    labels = variants.id.copy()
    counts = Counter(labels.tolist())
    unclear = [index for index, name in enumerate(labels.tolist()) if counts[name] > 1 or name in ("", ".")]
    taken = {name for name, count in counts.items() if count == 1} - {"", "."}
    copies: Counter[str] = Counter()
    for index in unclear:
        variant = Variant(*(values[index] for values in variants))
        name = variant.id if variant.id not in ("", ".") else "variant"
        stem = variant.site if variant.position else ":".join(filter(None, (name, *variant[3:])))
        label = stem
        while label in taken:
            copies[stem] += 1
            label = f"{stem}#{copies[stem] + 1}"
        taken.add(label)
        labels[index] = label
    return labels
