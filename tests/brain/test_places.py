"""Each region is drawn in its place and on its side, by what a textbook of anatomy says."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from bgsmtr_dask.readers.atlases import desikan
from bgsmtr_dask.reporting.figures import brain, brain_views
from tests.brain.pictures import CORTEX, DEEP, THICKNESS, VOLUMES, Seen, numbered_fit

MEASURES = THICKNESS + VOLUMES
FRONT_TO_BACK = {
    "lateral": """
        rostralmiddlefrontal caudalmiddlefrontal precentral postcentral supramarginal inferiorparietal lateraloccipital
        parsorbitalis parstriangularis parsopercularis precentral
        lateralorbitofrontal insula transversetemporal bankssts inferiorparietal
        superiorfrontal precentral postcentral superiorparietal
        superiortemporal bankssts
        Accumbens-area Putamen Thalamus-Proper
        Amygdala Hippocampus""",
    "medial": """
        rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate isthmuscingulate cuneus
        superiorfrontal paracentral precuneus cuneus
        medialorbitofrontal temporalpole entorhinal parahippocampal lingual pericalcarine
        entorhinal fusiform
        Accumbens-area Pallidum Thalamus-Proper
        Caudate Thalamus-Proper""",
}
TOP_TO_BOTTOM = {
    "lateral": """
        superiorparietal supramarginal superiortemporal middletemporal inferiortemporal
        superiorparietal inferiorparietal lateraloccipital
        superiorfrontal rostralmiddlefrontal parstriangularis parsorbitalis
        caudalmiddlefrontal parsopercularis insula lateralorbitofrontal
        supramarginal bankssts middletemporal
        Caudate Putamen Accumbens-area Amygdala
        Thalamus-Proper Hippocampus""",
    "medial": """
        precuneus cuneus pericalcarine lingual fusiform
        paracentral posteriorcingulate isthmuscingulate parahippocampal entorhinal
        superiorfrontal caudalanteriorcingulate rostralanteriorcingulate medialorbitofrontal temporalpole
        Thalamus-Proper Pallidum Amygdala""",
    # The front is at the bottom.
    "from below": "fusiform temporalpole lateralorbitofrontal frontalpole",
}
MIDLINE_TO_SIDE = {
    "from above": "superiorfrontal caudalmiddlefrontal\nsuperiorparietal supramarginal",
    "from below": "parahippocampal fusiform inferiortemporal\nmedialorbitofrontal lateralorbitofrontal",
}


def faults(seen):
    found = []
    for side, sign in (("Left", 1), ("Right", -1)):
        names = {region: f"{side[0].lower()}h_{region}_thickness" for region in CORTEX}
        names |= {region: f"{side}-{region}" for region in DEEP}
        found += [f"{name} is not {side}" for name in names.values() if seen.side(name) != side]
        # Seen from its left, a head faces to the viewer's left.
        for orders, axis, directions in (
            (FRONT_TO_BACK, 0, {"lateral": sign, "medial": -sign}),
            (TOP_TO_BOTTOM, 1, dict.fromkeys(TOP_TO_BOTTOM, 1)),
            (MIDLINE_TO_SIDE, 0, {"from above": -sign, "from below": -sign}),
        ):
            for view, lines in orders.items():
                for first, second in (pair for line in lines.splitlines() for pair in pairwise(line.split())):
                    one, other = (seen.in_view(names[region], view) for region in (first, second))
                    if not (one and other and directions[view] * (other[axis] - one[axis]) > 0):
                        found.append(f"{side}, {view}: {first}, {second}")
    return found


@pytest.fixture(scope="module")
def fit(no_cluster):
    return numbered_fit(MEASURES)


def test_each_region_is_drawn_in_its_place_and_on_its_side(fit, nibabel):
    ordered = " ".join([*FRONT_TO_BACK.values(), *TOP_TO_BOTTOM.values()]).split()
    assert set(ordered) == {*CORTEX, *DEEP}
    seen = Seen.of(fit, MEASURES)
    assert not "\n".join(faults(seen))
    assert [text for text, x, _ in seen.texts if x < 100 and text in ("Left", "Right")] == ["Left", "Left"]


def _of_cortex(change):
    return brain, "cortex_of", lambda atlas: change(*desikan.cortex_of(atlas))


def _of_aseg(change):
    def changed(atlas):
        return replace(volume := desikan.aseg_of(atlas), labels=change(volume.labels))

    return brain_views, "aseg_of", changed


def _exchanged(labels, one, other):
    return np.where(labels == one, other, np.where(labels == other, one, labels))


MUTATIONS = {
    "hemispheres swapped": _of_cortex(lambda left, right: (right, left)),
    "mirrored": _of_cortex(lambda *both: [replace(side, points=side.points * [-1, 1, 1]) for side in both]),
    "back to front": _of_cortex(lambda *both: [replace(side, points=side.points * [1, -1, 1]) for side in both]),
    "shifted by one": _of_cortex(lambda left, right: (left, replace(right, labels=np.maximum(right.labels - 1, -1)))),
    "neighbours exchanged": _of_cortex(
        lambda left, right: (replace(left, labels=_exchanged(left.labels, 20, 22)), right)
    ),
    "volume mirrored": _of_aseg(lambda labels: labels[::-1]),
    "putamen for pallidum": _of_aseg(lambda labels: _exchanged(labels, 70, 71)),
}


@pytest.mark.slow
@pytest.mark.parametrize("mutation", MUTATIONS)
def test_a_wrong_map_is_caught(fit, nibabel, mutation, monkeypatch):
    monkeypatch.setattr(*MUTATIONS[mutation])
    brain_views.aseg_views.cache_clear()
    try:
        assert faults(Seen.of(fit, MEASURES))
    finally:
        brain_views.aseg_views.cache_clear()
