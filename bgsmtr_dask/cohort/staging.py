"""Making a `Panel` of genotype files. Those that are streamed are first copied into the store, a part to a task."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.panel import Panel, Piece
from bgsmtr_dask.cohort.staged import Staged, put_block
from bgsmtr_dask.readers.files import InputError, check_visible, stamp
from bgsmtr_dask.readers.genotypes.source import Indices, Part, Remark, Source, Stream, Variant, Variants, Wanted
from bgsmtr_dask.readers.selection import Selection
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import counted, some

# The stages that find the files' parts and that read them.
_STAGES, _KINSHIP_STAGES = ("split-files", "read-files"), ("split-kinship-files", "read-kinship-files")
_FIRST_KINSHIP_FILE = 1_000_000  # numbered apart from the cohort's own
_BLOCKS = "read-blocks"
_TOPIC = "Variants"

_File = tuple[Stream, Indices, Any]  # with the rows to read, and the stamps of what is read


@dataclass
class _Tally:
    """What became of some variants: how many were seen, what the lists call them, and those that were left out."""

    seen: int = 0
    listed: list[str] = field(default_factory=list)
    negative: list[str] = field(default_factory=list)
    poor: list[str] = field(default_factory=list)

    def add(self, other: "_Tally") -> None:
        self.seen += other.seen
        self.listed += other.listed
        self.negative += other.negative
        self.poor += other.poor


@dataclass
class _Picker:
    """Tells which variants to read, and keeps a tally of those that it is asked about."""

    wanted: Wanted | None
    min_r2: float | None
    tally: _Tally = field(default_factory=_Tally)

    def __call__(self, variant: Variant) -> bool:
        self.tally.seen += 1
        if isinstance(self.wanted, Selection):
            self.tally.listed += self.wanted.listed_as(variant)
        if self.wanted is not None and not self.wanted(variant):
            return False
        is_poor = self.min_r2 is not None and variant.score is not None and variant.score < self.min_r2
        if variant.position < 0 or is_poor:
            name = variant.id if variant.id not in ("", ".") else variant.site
            (self.tally.negative if variant.position < 0 else self.tally.poor).append(name)
            return False
        return True

    def among(self, variants: Variants) -> Indices:
        """The same for many. Where nothing is picked by name or place, only those that may be left out are asked."""
        asked = (variants.position < 0) | (variants.score < (self.min_r2 or -np.inf)) | (self.wanted is not None)
        picked = ~asked
        self.tally.seen += int(picked.sum())
        picked[asked] = list(map(self, variants.take(asked)))
        return np.flatnonzero(picked)

    def take_tally(self) -> dict[str, Any]:
        tally, self.tally = self.tally, _Tally()
        return vars(tally)


def _find_parts(file: _File) -> list[Part]:
    check_visible(file[2])
    return file[0].parts()


def _copy_part(task: tuple[int, int, Part], files: dict[int, _File], store: Store, picker: _Picker) -> dict[str, Any]:
    """Each block is recorded with the place at which reading goes on, so a task that was stopped starts from there."""
    file, number, part = task
    stream, rows, stamps = files[file]
    check_visible(stamps)
    picker, resume, done, kept = replace(picker, tally=_Tally()), None, 0, 0
    while (record := store.result(_BLOCKS, f"{file}-{number}-{done}")) is not None:
        done += 1
        if record["resume"] is not None:
            resume, kept = record["resume"], done
    for block in stream.blocks(rows, picker, Part(*part), resume):
        name, tally = f"{file}-{number}-{kept}", picker.take_tally()
        if (kept := kept + 1) > done:
            record = {"row": block.row, "shape": block.values.shape, "form": put_block(store, name, block.values)}
            record |= {"variants": [] if block.row else block.variants, "remarks": block.remarks}
            store.mark(_BLOCKS, name, record | {"resume": block.resume, "tally": tally})
    return {"blocks": kept, "tally": picker.take_tally()}


def _copy_streams(
    files: dict[int, _File], picker: _Picker, workspace: Workspace[Store], stages: tuple[str, str]
) -> dict[int, list[tuple[str, Any]]]:
    """The name and record of each file's blocks. What their variants add to the tally is added to the picker's."""
    store, blocks = workspace.store, {file: list[tuple[str, Any]]() for file in files}
    parts = workspace.run(stages[0], "Dividing the genotype files", _find_parts, files.values())
    tasks = [(file, *numbered) for file, own in zip(files, parts, strict=True) for numbered in enumerate(own)]
    fresh = replace(picker, tally=_Tally())
    results = workspace.run(stages[1], "Reading genotypes", _copy_part, tasks, files, store, fresh)
    for (file, number, _), result in zip(tasks, results, strict=True):
        for name in (f"{file}-{number}-{index}" for index in range(result["blocks"])):
            blocks[file].append((name, record := store.result(_BLOCKS, name)))
            picker.tally.add(_Tally(**record["tally"]))
        picker.tally.add(_Tally(**result["tally"]))
    return blocks


def open_panel(
    sources: Sequence[Source],
    rows: Sequence[Indices],
    wanted: Wanted | None,
    workspace: Workspace[Store],
    *,
    for_kinship: bool = False,
    account: Account | None = None,
    min_r2: float | None = None,
) -> tuple[Panel, Variants, int]:
    """The wanted variants of each source's `rows`, with files in the genome's order; and how many were not wanted.

    A variant whose file gives it a score below `min_r2` is left out, and so is one at a negative position.
    """
    stages, first = (_KINSHIP_STAGES, _FIRST_KINSHIP_FILE) if for_kinship else (_STAGES, 0)
    picker, account = _Picker(wanted, min_r2), account or Account()
    stamps = [tuple(map(stamp, source.files[:1])) for source in sources]
    streams = {first + i: (s.stream, np.sort(rows[i]), stamps[i]) for i, s in enumerate(sources) if s.stream}
    copied = _copy_streams(streams, picker, workspace, stages) if streams else {}
    files = []
    for file, source in enumerate(sources):
        if source.matrix is not None:
            variants = Variants.of(source.variants)
            piece = Piece(source.matrix, rows[file], picker.among(variants), stamps[file])
            files.append((piece, variants.take(piece.columns)))
        else:
            blocks = copied[first + file]
            variants = Variants.of([row for _, record in blocks for row in record["variants"]])
            staged = Staged.of(workspace.store, [(name, own["row"], own["shape"], own["form"]) for name, own in blocks])
            files.append((Piece(staged, np.argsort(np.argsort(rows[file])), np.arange(len(variants))), variants))
            _note_remarks(source, [remark for _, record in blocks for remark in record["remarks"]], account)
    tally, found = picker.tally, set(picker.tally.listed)
    if isinstance(wanted, Selection) and (settled := wanted.settled(found)) != wanted:
        stay = [np.array(list(map(settled, variants)), bool) for _, variants in files]
        files = [(replace(p, columns=p.columns[s]), v.take(s)) for (p, v), s in zip(files, stay, strict=True)]
    files = sorted((item for item in files if len(item[1])), key=lambda item: _genome_order(item[1][0]))
    if not files:
        raise InputError(f"{some([source.origin for source in sources])}: {_why_none(tally, wanted, min_r2)}.")
    variants = Variants.joined([own for _, own in files])
    _note_picking(tally, len(variants), wanted, min_r2, account)
    return Panel(tuple(piece for piece, _ in files)), variants, tally.seen - len(variants)


def _why_none(tally: _Tally, wanted: Wanted | None, min_r2: float | None) -> str:
    if tally.poor:
        return f"the imputation quality of all {len(tally.poor):,} variants is below {min_r2:g}. Lower --min-r2"
    if tally.negative:
        return f"all {len(tally.negative):,} variants have negative positions, which PLINK takes to mean left out"
    if not tally.seen:
        return "there are no variants"
    misses = wanted.misses(set(tally.listed)) if isinstance(wanted, Selection) else ()
    shown = "".join(f"; none is named {some(names, 3)}, as in {own.path}" for own, names, _ in misses)
    return f"none of the {tally.seen:,} variants is picked{shown}. Check the --extract flags, and --exclude"


def _note_remarks(source: Source, remarks: list[Any], account: Account) -> None:
    counts: Counter[Remark] = Counter()
    for remark, count in remarks:
        counts[Remark(*remark)] += count
    for remark, count in counts.items():
        account.say("Files", line := remark.about(source.origin, count))
        if remark.cure:
            account.warn(f"{line} {remark.cure}")


def _note_picking(tally: _Tally, kept: int, wanted: Wanted | None, min_r2: float | None, account: Account) -> None:
    picked = kept + len(tally.negative) + len(tally.poor)
    account.say(_TOPIC, f"{tally.seen:,} read" + (f", and {picked:,} picked." if picked < tally.seen else "."))
    account.details["variants"] = {"read": tally.seen, "picked": picked}
    for own, missed, all_missed in wanted.misses(set(tally.listed)) if isinstance(wanted, Selection) else ():
        account.listing(_TOPIC, f"unmatched_{own.flag}", missed, f"named in {own.path} (--{own.flag}), and not found")
        if all_missed:
            account.warn(
                f"No variant has any of the {counted(len(missed), 'name')} in {own.path}, such as {some(missed, 3)}. "
                f"Give --{own.flag} the genotypes' own IDs, or chromosome:position:other:effect."
            )
    account.listing(_TOPIC, "negative_position", tally.negative, "dropped, as PLINK does, for a negative position")
    if tally.poor:
        account.listing(_TOPIC, "min_r2", tally.poor, f"dropped, with a low score in their file (--min-r2 {min_r2:g})")


def _genome_order(variant: Variant) -> tuple[float, str, int]:
    name = variant.chromosome
    return (
        float(name) if name.isdecimal() else {"X": 23, "Y": 24, "XY": 25, "MT": 26}.get(name, 99),
        name,
        variant.position,
    )


def discard_staged(store: Store) -> None:
    for stage in (*_STAGES, *_KINSHIP_STAGES, _BLOCKS):
        store.forget(stage)
    store.remove(names.STAGED)


def unique_labels(variants: Variants) -> NDArray[Any]:
    """Each variant's ID. One that is absent or shared gives way to chromosome:position:other:effect."""
    labels = variants.id.copy()
    if len(set(labels.tolist()) - {"", "."}) == len(labels):
        return labels
    counts = Counter(labels.tolist())
    unclear = [index for index, name in enumerate(labels.tolist()) if counts[name] > 1 or name in ("", ".")]
    taken = {name for name, count in counts.items() if count == 1} - {"", "."}
    copies: Counter[str] = Counter()
    for index, variant in zip(unclear, variants.take(unclear), strict=True):
        name = variant.id if variant.id not in ("", ".") else "variant"
        stem = variant.site if variant.position else ":".join(filter(None, (name, *variant[3:5])))
        label = stem
        while label in taken:
            copies[stem] += 1
            label = f"{stem}#{copies[stem] + 1}"
        taken.add(label)
        labels[index] = label
    return labels
