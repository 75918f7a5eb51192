"""Which region of an atlas each measure is of, by its name. A doubtful name matches nothing."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.atlases import regions
from bgsmtr_dask.readers.atlases.atlas import Atlas
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.words import some

# The marks of side that stand apart from other words. The others may be a word's own letters.
_APART, _GLUED = schemes.SIDE_MARKS[:4], schemes.SIDE_MARKS[4:]
_SIDE_WORDS = frozenset(["left", "right", "lh", "rh"])
# What is left of a name without its region and side says what was measured. These words of it say nothing.
_FILLER = re.compile(
    r"\b(?:fs\d?|freesurfer|aparc|aseg|desikan|killiany|dk|ctx|roi|smri|mean|average|avg|cortical|cortex|of|in|the|"
    r"hemisphere|hemi|whole brain|[cm]m[23]?|(?:[fpxn]?\d{4,6}(?: \d+ \d+)?))\b"
)
_METRICS = {
    "thickness": "thick(?:ness| ?avg)?|thck|thk|ct",
    "area": "(?:surf(?:ace)? ?)?area|surf ?avg|sa",
    "volume": "(?:gr[ae]y ?)?vol(?:ume)?s?",
}
_VISIT = r"\b(?:instance|visit|ses|session|wave|year) \d+\b"
# A name with only such words is sure by itself. Any other must share its words with measures of other regions.
_KNOWN = re.compile(rf"(?:(?:{'|'.join(_METRICS)}|sd|std|adj|first|suvr?|(?:mean)?curv|{_VISIT})(?: |$))*")
_FEWEST_ALIKE = 3
# So many names of the cortex that are not Desikan–Killiany's show another atlas, unless a name is peculiar to it.
_STRANGERS = 2
# Words that make it a part of the region, or a place beside it.
_ELSEWHERE = re.compile(
    r"\b(?:wm|wmv\w*|dorsal|ventral|rostral|caudal|white(?! area)|g|s|\d+|(?:div|part)\d*|ant(?:erior)?|"
    r"post(?:erior)?|sup(?:erior)?|inf(?:erior)?|medial|lateral|head|body|tail|cingulum|tract|radiation|exvivo|"
    r"sulcus)\b"
)
_OTHER_ATLAS = re.compile(r"\b(?:dkt\w*|destrieux|a2009s|aal\d?|harvard|gyrus|gr[ae]y matter)\b")
_OF_CORTEX = re.compile(r"front|pariet|occip|tempor|cingul|gyr|sulc|calcar|opercul|\b[gs] ")


class Match(NamedTuple):
    """A place in the atlas's regions, and what was measured there, such as "thickness". That may be empty."""

    region: int
    kind: str


@dataclass(frozen=True)
class Matching:
    """`matches` has the measures that lie in a region. `doubt` says why some that seem to do so were left out,
    and `caution` why those that are in may be in the wrong place."""

    atlas: Atlas
    matches: dict[str, Match]
    doubt: str = ""
    caution: str = ""

    def require_some(self, measures: Sequence[str] | Array) -> None:
        """An atlas that was asked for must hold a measure."""
        if self.atlas.regions and not (self.matches or self.atlas.is_guess):
            raise InputError(
                f"No measure names a region of {self.atlas.title}. The measures are {some(measures, 3)}, and the "
                f"regions are {some(self.atlas.regions, 3)}. Check --atlas, or name each pair's region with --pairs."
            )


def split_side(name: str, side: str = "") -> tuple[str, str]:
    """The side that a name has as a word of its own, or else `side`; and the name without any mark of that side."""
    side = side or next((found[1] for mark in _APART if (found := mark.search(name))), "")
    side = {"l": "left", "r": "right"}.get(side[:1].lower(), "")
    for mark in _APART if side else ():
        name = mark.sub(lambda found: " " if found[1][0].lower() == side[0] else found[0], name)
    return side, name


def _words(name: str) -> list[str]:
    """Without "and", as Destrieux's G_and_S is also written G&S. The space keeps a number from being a field."""
    return [word for word in schemes.spelled(f"{name} ").split() if word != "and"]


def _joined(words: Sequence[str]) -> str:
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def _keys(atlas: Atlas) -> dict[str, list[int]]:
    """The regions that each spelling can mean. The beginnings of spellings are there too, and mean none."""
    own, others = dict[str, list[int]](), dict[str, list[int]]()
    for place, region in enumerate(atlas.regions):
        full = _joined(_words(split_side(region.name, region.side)[1]))
        short = re.sub(r"^ctx|^\d+networks(?=\D)|roi$", "", full)
        own.setdefault(full, []).append(place)
        for key in {short, *(key for group in regions.SYNONYMS if short in group for key in group)}:
            others.setdefault(key, []).append(place)
    keys = others | own
    return {key[:end]: [] for key in keys for end in range(len(key))} | keys


def _readings(name: str, paired_side: str) -> Iterator[tuple[str, str]]:
    """The ways to take a name apart into a side and the rest, the likeliest first."""
    side, rest = split_side(name)
    yield side or paired_side, rest
    for mark in () if side else _GLUED:
        for found in mark.finditer(name):
            yield split_side("", found[1])[0], f"{name[: found.start()]} {name[found.end() :]}"


def _kind(words: Sequence[str]) -> str:
    text = re.sub(r"\bi(\d)\b", r"instance \1", _FILLER.sub("", " ".join(words)))
    for metric, spellings in _METRICS.items():
        text = re.sub(rf"\b(?:{spellings})\b", metric, " ".join(text.split()))
    return text


def _named_runs(words: Sequence[str], keys: dict[str, list[int]]) -> Iterator[tuple[str, int, int]]:
    """Each run of the words that is a region's name, with its start and stop."""
    for start in range(len(words)):
        for stop in range(start + 1, len(words) + 1):
            if (key := _joined(words[start:stop])) not in keys:
                break
            if keys[key]:
                yield key, start, stop


def _find(name: str, paired_side: str, atlas: Atlas, keys: dict[str, list[int]]) -> Match | None:
    """By the longest run of its words that is a region's name, in the reading that leaves least over."""
    matches = []
    for side, rest in _readings(name, paired_side):
        if named := list(_named_runs(words := _words(rest), keys)):
            key, start, stop = max(named, key=lambda run: len(run[0]))
            places = [place for place in keys[key] if atlas.regions[place].side == side]
            places, others = places if side or places else keys[key], words[:start] + words[stop:]
            # A name with two regions or two sides is of a ratio or a connection. Glasser's "2" is too short to tell.
            has_two = any(len(run[0]) > 2 for run in _named_runs(others, keys)) or _SIDE_WORDS & {*others}
            if len(places) == 1 and not has_two:
                matches.append(Match(places[0], _kind(others)))
    return min(matches, key=lambda match: len(match.kind), default=None)


def match_measures(atlas: Atlas, measures: Sequence[str], pairs: Sequence[Sequence[str]]) -> Matching:
    """`pairs` has each pair's region, left and right. The region's name serves where the measures' own do not."""
    keys, found = _keys(atlas), dict[str, Match]()
    paired = {name: (pair[0], side) for pair in pairs for name, side in zip(pair[1:], ("left", "right"), strict=True)}
    for name in measures:
        region, side = paired.get(name, ("", ""))
        match = _find(regions.decoded(name), side, atlas, keys)
        if match := match or _find(region, split_side(name)[0] or side, atlas, keys):
            found[name] = match
    alike = Counter(kind for _, kind in {(atlas.regions[place].name, kind) for place, kind in found.values()})
    found = {
        name: match
        for name, match in found.items()
        if not _ELSEWHERE.search(re.sub(_VISIT, "", match.kind))
        and (_KNOWN.fullmatch(match.kind) or alike[match.kind] >= _FEWEST_ALIKE)
    }
    doubts = _of_other_atlases(atlas, found, measures) if atlas.is_guess else {}
    matches = _one_to_a_place({name: match for name, match in found.items() if name not in doubts})
    if not doubts:
        return Matching(atlas, matches, caution=_other_resolution(atlas, matches, measures))
    doubt = (
        f"The regions of {some(list(doubts), 2)} {next(iter(doubts.values()))}, so they are not drawn on the brain. "
        "Give their atlas's files with --atlas, or --atlas desikan-killiany if they are its regions after all."
    )
    return Matching(atlas, matches, doubt)


def _other_resolution(atlas: Atlas, matches: dict[str, Match], measures: Sequence[str]) -> str:
    """Schaefer's 100 parcels have names that the 400 have too, for other places."""
    numbered = {place for place, region in enumerate(atlas.regions) if re.search(r"[ _.-]\d+$", region.name)}
    parcels = {name: match.region for name, match in matches.items() if match.region in numbered}
    series = {re.sub(r"\d+", "", name) for name in parcels}
    if further := sum(re.sub(r"\d+", "", name) in series for name in measures if name not in matches):
        cause = f"{atlas.title} lacks {further:,} of the measures' numbered parcels"
    elif 0 < (measured := len(set(parcels.values()))) < 0.9 * len(numbered):
        cause = f"Only {measured:,} of the {len(numbered):,} numbered parcels of {atlas.title} have a measure"
    else:
        return ""
    return (
        f"{cause}. Check that --atlas has the measures' resolution, as one name means another place at another "
        "resolution."
    )


def _of_other_atlases(atlas: Atlas, found: dict[str, Match], measures: Sequence[str]) -> dict[str, str]:
    """The measures that have a name of Desikan–Killiany's cortex and seem to be of another atlas, with the reason."""
    strangers = sum(bool(_OF_CORTEX.search(schemes.spelled(name))) for name in measures if name not in found)
    by_kind: dict[str, dict[str, str]] = {}
    for name, (place, kind) in found.items():
        if atlas.regions[place].part == "cortex":
            by_kind.setdefault(kind, {})[name] = atlas.regions[place].name
    doubts: dict[str, str] = {}
    for kind, named in by_kind.items():
        if set(named.values()) == set(regions.CORTEX) - regions.NOT_IN_DKT:
            doubts |= dict.fromkeys(named, "are the 31 of the DKT atlas, whose borders are not Desikan–Killiany's")
        elif _OTHER_ATLAS.search(kind) or (
            strangers >= min(len(named) + 1, _STRANGERS) and not any(map(regions.PECULIAR.fullmatch, named.values()))
        ):
            doubts |= dict.fromkeys(named, "seem to be of another atlas, which shares some names with Desikan–Killiany")
    return doubts


def _one_to_a_place(matches: dict[str, Match]) -> dict[str, Match]:
    """A second measure of one region and kind, as from another program, is a kind of its own."""
    seen, distinct = Counter[Match](), {}
    for name, match in matches.items():
        seen[match] += 1
        distinct[name] = match._replace(kind=f"{match.kind} ({seen[match]})".strip()) if seen[match] > 1 else match
    return distinct
