"""The regions' adjacency, from a labelled square table or an edge list."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import Numbers
from bgsmtr_dask.readers.pairing import Pair, name_words
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import NUMBER
from bgsmtr_dask.words import some

_END = r"(region|node|roi|area)[ _.]?"
_EDGE_HEADINGS = f"from|source|{_END}[1ai]", f"to|target|{_END}[2bj]", "weights?"


@dataclass(frozen=True)
class Adjacency:
    """Weights between labelled regions."""

    origin: str
    labels: list[str]
    weights: NDArray[np.float64]

    def rows_of(self, pairs: Sequence[Pair]) -> list[int]:
        """Each pair's row: by its region's name, a column's name, or whole words of the region's name."""
        labels = [name_words(label) for label in self.labels]
        rows, lacking = [], []
        for pair in pairs:
            names = [name_words(name) for name in pair]
            exact = [row for row, label in enumerate(labels) if "".join(label) in map("".join, names)]
            within = [row for row, label in enumerate(labels) if f" {' '.join(label)} " in f" {' '.join(names[0])} "]
            found = exact or within
            if len(found) == 1 and found[0] not in rows:
                rows.append(found[0])
            else:
                lacking.append(pair.region)
        if lacking:
            raise InputError(
                f"{self.origin} has no label of its own for the regions {some(lacking)}, which would be isolated; "
                f"it has {some(self.labels)}. Label each region once, or leave it out with --measures."
            )
        return rows

    def among(self, pairs: Sequence[Pair]) -> NDArray[np.float64]:
        """A, in the order of the pairs."""
        rows = self.rows_of(pairs)
        weights = self.weights[np.ix_(rows, rows)]
        for faulty, fault, cure in (
            (~np.isfinite(weights), "has no weight", "Give 0 for regions that are not neighbours"),
            (weights < 0, "has a negative weight", "Weights must be 0 or more"),
            (~np.isclose(weights, weights.T, rtol=1e-6, atol=0), "is asymmetric", "Give both directions one weight"),
            (np.diag(np.diag(weights)) != 0, "has a weight on its diagonal", "Set the diagonal to 0"),
        ):
            if faulty.any():
                first, second = np.argwhere(faulty)[0]
                raise InputError(
                    f"{self.origin} {fault}: between {pairs[first].region} and {pairs[second].region} it has "
                    f"{weights[first, second]:g}, and {weights[second, first]:g} the other way. {cure}."
                )
        isolated = [pair.region for pair, row in zip(pairs, weights, strict=True) if not row.any()]
        if isolated and len(pairs) > 1:
            raise InputError(
                f"{self.origin} leaves {some(isolated)} isolated, with no neighbour among the cohort's regions. "
                "Give each region a neighbour, or leave it out with --measures."
            )
        return (weights + weights.T) / 2


def read_adjacency(table: Table, decimal: str | None = None) -> Adjacency:
    numbers, rows = Numbers(table, decimal), np.arange(len(table))
    headings = [name_words(name) for name in table.names]
    text = [column for column in range(len(headings)) if numbers.is_text(column, rows)]
    # The rows are labelled by a column or, where there is none, as the columns are.
    for column in () if all(map(NUMBER.fullmatch, table.names)) else (*range(len(headings)), None):
        labels = headings if column is None else [name_words(word) for word in table.words(column)]
        weights = [other for other in range(len(headings)) if other != column and other not in text]
        if len(set(labels)) == len(table) > 0 and sorted(labels) == sorted(headings[other] for other in weights):
            order = np.array([labels.index(headings[other]) for other in weights])
            values = np.column_stack([numbers.read(other, order) for other in weights])
            return Adjacency(table.origin, [table.names[other] for other in weights], values)
    return _read_edges(table, decimal, text)


def _read_edges(table: Table, decimal: str | None, text: list[int]) -> Adjacency:
    ends, columns = text if len(table) else [0, 1], list(range(len(table.names)))
    source, target, headed = map(table.find, _EDGE_HEADINGS)
    # Other columns are passed over if the headings tell what is what, and none of them could be the weight.
    if source is not None and target is not None and (headed is not None or text == columns):
        ends, columns = [source, target], [column for column in (source, target, headed) if column is not None]
    if len(ends) != 2 or len(columns) not in (2, 3):
        raise InputError(
            f"{table.origin} is neither a square table with each region named once over the columns and once "
            "beside the rows, nor an edge list (region, region, and optionally a weight). Give one of those."
        )
    weight = next((column for column in columns if column not in ends), None)
    named = {word for end in ends for word in table.words(end)}
    # A heading taken for an edge joins two regions that the cohort lacks, which does no harm.
    if weight is None or NUMBER.fullmatch(table.names[weight]) or named & set(table.names):
        table = table.without_header([""] * len(table.names))
    values = np.ones(len(table)) if weight is None else Numbers(table, decimal).read(weight, np.arange(len(table)))
    edges: dict[tuple[str, str], float] = {}
    for first, second, value in zip(table.words(ends[0]), table.words(ends[1]), values, strict=True):
        if edges.setdefault((first, second), value) != value and value == value:
            raise InputError(f"{table.origin} gives the edge from {first} to {second} two weights. Keep one.")
    labels = list(dict.fromkeys(label for edge in edges for label in edge))
    weights = np.zeros((len(labels), len(labels)))
    for (first, second), value in edges.items():
        weights[labels.index(first), labels.index(second)] = value
        weights[labels.index(second), labels.index(first)] = edges.get((second, first), value)
    return Adjacency(table.origin, labels, weights)
