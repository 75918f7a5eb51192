"""A cohort's atlas: where its measures lie, which of them are neighbours, and keeping the atlas in the store."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.measures import Measures
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.neighbours import completed
from bgsmtr_dask.readers.atlases.atlas import GUESSED, NAMED, Atlas, Region, Surface, Volume
from bgsmtr_dask.readers.atlases.borders import borders_and_centres
from bgsmtr_dask.readers.atlases.desikan import require_extra
from bgsmtr_dask.readers.atlases.matching import Matching, match_measures
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.pairing import Pair
from bgsmtr_dask.store import atlas as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import counted, some

ANATOMICAL = "anatomical"
_TOPIC = "Atlas"


class Anatomy(NamedTuple):
    """The measures' regions; and with --adjacency anatomical, A and the distances between the pairs."""

    matching: Matching
    adjacency: Array | None = None
    distances: Array | None = None


def find_anatomy(atlas: Atlas, measures: Measures, account: Account, *, is_adjacency: bool) -> Anatomy:
    matching = match_measures(atlas, measures.names(), measures.pairs)
    _describe(matching, measures.names(), account)
    return Anatomy(matching, *_neighbours(matching, measures.pairs, account)) if is_adjacency else Anatomy(matching)


def _describe(matching: Matching, measures: Sequence[str], account: Account) -> None:
    atlas, matches = matching.atlas, matching.matches
    matching.require_some(measures)
    if matching.doubt:
        account.say(_TOPIC, matching.doubt)
    if not matches:
        return
    kinds = list(dict.fromkeys(match.kind for match in matches.values()))
    known = ", known by their names" * atlas.is_guess + f" ({some(kinds)})" * all(kinds)
    account.say(_TOPIC, f"Regions of {atlas.title}: {len(matches):,} of {counted(len(measures), 'measure')}{known}.")
    unmatched = [name for name in measures if name not in matches]
    account.listing(_TOPIC, "unmatched", unmatched, "in none of its regions, and not drawn on the brain")
    if matching.caution:
        account.warn(matching.caution)


def with_other_atlas(lines: Sequence[str], matching: Matching, measures: Sequence[str]) -> list[str]:
    """A cohort's account, with what it says of its own atlas replaced by what is to say of this one."""
    _describe(matching, measures, account := Account())
    if _TOPIC not in lines:
        return [*lines, *account.lines()]
    start = lines.index(_TOPIC)
    stop = next(at for at in range(start + 1, len(lines)) if not lines[at].startswith(" "))
    return [*lines[:start], *account.lines(), *lines[stop:]]


def _neighbours(matching: Matching, pairs: Sequence[Pair], account: Account) -> tuple[Array, Array]:
    """Two pairs are neighbours if their regions share a border in both hemispheres, or are the same."""
    matches = matching.matches
    placed = np.array([pair.left in matches and pair.right in matches for pair in pairs], bool)
    if not placed.any():
        cause = f"no pair of measures lies in regions of {matching.atlas.title}" if pairs else "no measures are paired"
        cure = "Give the measures' atlas with --atlas" if pairs else "Give --pairs"
        raise InputError(f"--adjacency anatomical finds no neighbours: {cause}. {cure}, or leave --adjacency out.")
    require_extra("--adjacency anatomical")
    touches, centres = borders_and_centres(matching.atlas)
    inside = [pair for pair, is_placed in zip(pairs, placed, strict=True) if is_placed]
    left, right = np.array([[matches[name].region for name in pair[1:]] for pair in inside]).T
    kinds = np.unique([matches[pair.left].kind for pair in inside], return_inverse=True)[1]
    has_kind = np.zeros((len(centres), kinds.max() + 1), np.float32)
    has_kind[left, kinds] = 1
    # Thickness borders thickness, and area borders area. Regions with no kind in common border in all that they have.
    is_alike = (kinds == kinds[:, None]) | (has_kind[left] @ has_kind[left].T == 0)
    borders, distances = np.zeros((len(pairs),) * 2), np.full((len(pairs),) * 2, np.nan)
    shared, same = touches[np.ix_(left, left)] & touches[np.ix_(right, right)] & is_alike, left == left[:, None]
    borders[np.ix_(placed, placed)] = (shared | same) & ~np.eye(len(left), dtype=bool)
    apart = [np.linalg.norm(centres[side] - centres[side, None], axis=2) for side in (left, right)]
    distances[np.ix_(placed, placed)] = np.mean(apart, axis=0)

    regions = np.array([pair.region for pair in pairs], object)
    account.say(
        _TOPIC, f"Adjacency from its borders: {counted(int(shared.sum()) // 2, 'pair')} of neighbours on both sides."
    )
    if links := (int(same.sum()) - len(left)) // 2:
        account.say(_TOPIC, f"The kinds of measure of one region are neighbours too: {counted(links, 'more pair')}.")
    alone = np.flatnonzero(placed & ~borders.any(axis=1) & (placed.sum() > 1))
    nearest = [np.nanargmin(np.where(np.arange(len(pairs)) == row, np.nan, distances[row])) for row in alone]
    joined = [f"{regions[row]} to {regions[other]}" for row, other in zip(alone, nearest, strict=True)]
    account.listing(_TOPIC, "joined_to_nearest", joined, "with no border among the regions, joined to the nearest")
    account.listing(_TOPIC, "joined_to_all", regions[~placed], "with no place in it, joined weakly to all regions")
    if placed.mean() < 0.5:
        account.warn(
            f"Only {placed.sum():,} of {len(pairs):,} pairs lie in regions of {matching.atlas.title}, so --adjacency "
            "anatomical says little. Give the measures' atlas with --atlas, or leave --adjacency out."
        )
    return completed(borders, distances), distances


def write_atlas(store: Store, atlas: Atlas) -> None:
    """An atlas that has a name is not written: the cohort's record has that name."""
    if not atlas.has_files:
        return
    store.put(names.TITLE, [atlas.title])
    store.put(names.REGIONS, [list(region) for region in atlas.regions])
    for variables, shape in (*zip(names.SURFACES, atlas.surfaces, strict=False), (names.VOLUME, atlas.volume)):
        for variable, values in zip(variables, vars(shape).values(), strict=True) if shape else ():
            store.put(variable, values)


@lru_cache(maxsize=2)
def stored_atlas(url: str, digest: str | None) -> Atlas:
    """That of the cohort at `url`, whose record has this `digest` among its inputs."""
    if digest is None or digest in NAMED:
        return NAMED.get(digest or "", GUESSED)
    store = Store(url)
    return Atlas(
        str(store.read(names.TITLE)[0]),
        tuple(Region(*row) for row in store.read(names.REGIONS).tolist()),
        tuple(Surface(*map(store.read, variables)) for variables in names.SURFACES if store.has(variables[0])),
        Volume(*map(store.read, names.VOLUME)) if store.has(names.VOLUME[0]) else None,
    )
