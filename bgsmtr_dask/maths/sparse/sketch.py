"""Sketches of the genotypes: a few hundred numbers for each variant, from which LD can be read for any pair.

The subjects are dealt into rows, each with a fixed sign, and every row is summed. Unlike a sample of the subjects,
this loses no carrier of a rare variant. The error of r is at most about 1/√ROWS, and nil with no more subjects.
"""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.sparse.weak import LINKED, Links

ROWS = 512
# Further apart than this many variants, a pair needs the larger r² to be linked. Chance gives that only to the sketches
# of variants with a few carriers, which then cost a locus some time but no accuracy.
NEAR, _LINKED_FROM_AFAR = 2000, 0.15
_TILE = 256


def folded(design: Array, first: int, subjects: int) -> Array:
    """The part (variants, rows) of their sketches that comes from a block of X, which begins with subject `first`."""
    signs = generator(0).choice(np.array([-1, 1], np.float32), subjects)
    total, stop = np.zeros((design.shape[1], min(subjects, ROWS)), np.float32), first + len(design)
    for start in range(first - first % ROWS, stop, ROWS):
        low, high = max(start, first), min(start + ROWS, stop)
        total[:, low - start : high - start] += design[low - first : high - first].T * signs[low:high]
    return total


def rounded(sketches: Array) -> Array:
    """In a byte for each number."""
    return np.rint(sketches * (127 / np.maximum(np.abs(sketches).max(axis=1), 1e-30))[:, None]).astype(np.int8)


def _unit(sketches: Array) -> Array:
    values = sketches.astype(np.float32)
    values /= np.maximum(np.sqrt(np.einsum("ij,ij->i", values, values)), 1)[:, None]
    return values


def local_links(sketches: Array) -> Links:
    """The links among consecutive variants. From each tile outward, the search ends where clear LD does."""
    unit, parts = _unit(sketches), []
    for top in range(0, len(unit), _TILE):
        for left in range(top, len(unit), _TILE):
            parts.append(Links.within((unit[top : top + _TILE] @ unit[left : left + _TILE].T) ** 2, top, left))
            if left > top and not (parts[-1].squared >= _LINKED_FROM_AFAR).any():
                break
    return Links.joined(parts)


def partners(leads: Array, own: Array, start: int, sketches: Array) -> list[Array]:
    """The links (lead, partner, r²) of the `leads`, whose sketches are `own`, to the variants from `start` on."""
    unit, found = _unit(sketches), []
    for top in range(0, len(leads), _TILE):
        squared = (_unit(own[top : top + _TILE]) @ unit.T) ** 2
        rows, columns = np.divmod(np.flatnonzero(squared >= LINKED), len(unit))
        lead, partner, values = leads[top + rows], start + columns, squared[rows, columns]
        kept = (np.abs(lead - partner) <= NEAR) | (values >= _LINKED_FROM_AFAR)
        found.append((lead[kept], partner[kept], values[kept]))
    return [np.concatenate(part) for part in zip(*found, strict=True)]
