"""The .RData layout of the R package bgsmtr: variants and measures in rows, subjects in columns."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.readers.adjacency import Adjacency
from bgsmtr_dask.readers.files import InputError, reading
from bgsmtr_dask.readers.genes import Genes
from bgsmtr_dask.readers.genotypes.memory import open_array
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.pairing import pair_by_name
from bgsmtr_dask.readers.table import Table, cell_text, from_columns
from bgsmtr_dask.words import some

_FORM = "an .RData file"
_GENOTYPES, _MEASURES, _GENES = "SNP_data", "BrainMeasures", "SNP_groups"
_ADJACENCY = "neighbourhood_structure", "neighborhood_structure"


def is_rdata(path: str) -> bool:
    return path.lower().endswith((".rdata", ".rda", ".rds"))


@dataclass(frozen=True)
class RData:
    """The objects in a file, and those in its lists."""

    path: str
    objects: dict[str, Any]

    @classmethod
    def read(cls, path: str) -> "RData":
        rdata = import_extra("rdata", "rdata", f"Reading {path}")
        with reading(path, _FORM), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes of other objects in the file
            top = dict((rdata.read_rds if path.lower().endswith(".rds") else rdata.read_rda)(path))
        lists = [value for value in top.values() if isinstance(value, dict)]
        return cls(path, {str(name): value for found in (*lists, top) for name, value in found.items()})

    def _object(self, *names: str) -> Any:
        for name in names:
            if name in self.objects:
                return self.objects[name]
        raise InputError(f"{self.path} has no {names[0]}; it has {some(list(self.objects))}. Save it under that name.")

    def _matrix(self, *names: str) -> tuple[NDArray[np.float64], list[str] | None, list[str] | None]:
        """Values, row names and column names. R's defaults (1, 2, … and V1, V2, …) count as no names."""
        found = self._object(*names)
        with reading(self.path, f"{_FORM} whose {names[0]} is a matrix of numbers"):
            if hasattr(found, "dims"):
                axes = [found.indexes.get(dim) for dim in found.dims]
                values = found.to_numpy().astype(np.float64)
            elif hasattr(found, "columns"):
                axes, values = [found.index, found.columns], found.to_numpy(np.float64, na_value=np.nan)
            else:
                axes, values = [None, None], np.ma.filled(found.astype(np.float64), np.nan)
            rows, columns = (None if axis is None else [cell_text(name) for name in axis] for axis in axes)
        rows, columns = (
            None if all(re.fullmatch(f"{prefix}{i}", name) for i, name in enumerate(axis or (), 1)) else axis
            for axis, prefix in ((rows, "V?"), (columns, "V"))
        )
        return values, rows, columns

    def _subjects(self, name: str, other: str) -> tuple[list[str], list[str]]:
        """A matrix's subjects, and a note if they come from their positions."""
        values, _, subjects = self._matrix(name)
        if subjects is not None:
            return subjects, []
        count = values.shape[1]
        if other in self.objects:
            values, _, subjects = self._matrix(other)
            if values.shape[1] != count:
                raise InputError(
                    f"{self.path}: {name} has {count:,} unnamed columns, and {other} has {values.shape[1]:,}, so they "
                    "cannot be joined by position. Give both a column for each subject, or column names."
                )
        subjects = subjects or [f"V{column + 1}" for column in range(count)]
        return subjects, [
            f"{self.path}: {name} names no subjects, so they are joined by position: {some(subjects, 3)}."
        ]

    def _variants(self) -> list[str]:
        values, names, _ = self._matrix(_GENOTYPES)
        return names or [f"variant_{row + 1}" for row in range(len(values))]

    def _measure_names(self) -> tuple[list[str], list[str]]:
        values, names, _ = self._matrix(_MEASURES)
        if names is not None and not all(map(str.isdecimal, names)):  # a subset of a data frame keeps its row numbers
            return names, []
        if len(values) % 2:
            note = f"{self.path}: the measures have no names and are odd in number, so none is paired."
            return [f"phenotype_{row + 1}" for row in range(len(values))], [note]
        names = [f"{side}_{pair + 1}" for side in ("Left", "Right") for pair in range(len(values) // 2)]
        return names, [f"{self.path}: the measures have no names, so the first half are left and the second right."]

    def genotypes(self) -> Source:
        subjects, notes = self._subjects(_GENOTYPES, _MEASURES)
        for flag, names in (("genes", (_GENES,)), ("adjacency", _ADJACENCY)):
            notes += [
                f"{self.path}: its {name} is used if --{flag} names the file." for name in names if name in self.objects
            ]
        source = open_array(self.path, self._matrix(_GENOTYPES)[0].T, subjects, self._variants(), (self.path,))
        return replace(source, notes=notes)

    def measures(self) -> Table:
        (subjects, notes), (names, more) = self._subjects(_MEASURES, _GENOTYPES), self._measure_names()
        table = from_columns(self.path, ["subject", *names], [subjects, *self._matrix(_MEASURES)[0]])
        return replace(table, notes=notes + more)

    def genes(self) -> Genes:
        genes, variants = np.asarray(self._object(_GENES), object).ravel().tolist(), self._variants()
        if len(genes) != len(variants):
            raise InputError(f"{self.path} has {len(genes):,} {_GENES} for {len(variants):,} variants. Give one each.")
        named = zip(variants, genes, strict=True)
        return Genes(self.path, {variant: [cell_text(gene)] for variant, gene in named if gene and gene == gene})

    def adjacency(self) -> Adjacency:
        weights, labels, columns = self._matrix(*_ADJACENCY)
        regions = labels or [pair.region for pair in pair_by_name(self._measure_names()[0])]
        if weights.shape != (len(regions), len(regions)) or (labels and columns not in (None, labels)):
            raise InputError(
                f"{self.path} has a neighbourhood structure of shape {weights.shape}, which does not fit its "
                f"{len(regions)} pairs of measures. Give it a row and a column for each, or leave --adjacency out."
            )
        return Adjacency(self.path, regions, weights)
