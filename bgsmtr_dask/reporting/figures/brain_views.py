"""An atlas as it is seen from a few directions: each region's outline, and the light that falls on it.

A view is worked out in pixels, by its own depth test, and is then traced. So a picture has a few smooth shapes, and
not one for every triangle.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from contourpy import contour_generator
from matplotlib.path import Path
from scipy import ndimage, sparse

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.atlases.atlas import NOWHERE, SIDES, Atlas, Surface, Volume
from bgsmtr_dask.readers.atlases.desikan import aseg_of

_OUTSIDE = -2
# For the left hemisphere: the directions, in the brain, of the picture's right and of its top. The tilts show the
# transverse temporal gyrus, the parahippocampal gyrus and the frontal pole. From below the front is down, so that the
# left hemisphere stays on the left without a mirror.
_CAMERAS = {
    "lateral": ((0, -1, 0), (0.2, 0, 0.98)),
    "medial": ((0, 1, 0), (0.2, 0, 0.98)),
    "above": ((1, 0, 0), (0, 1, 0)),
    "below": ((1, 0, 0), (0, -0.8, -0.6)),
}
_LIGHT = np.array([0, 0.45, 0.89])
# A hemisphere's length, in pixels.
_PIXELS = 170
# Enough to open the lateral sulcus and show the insula.
_SMOOTHINGS_A_VERTEX = 0.004
# The subcortical structures are moved apart by this factor, so that none hides another.
_SPREAD = 1.6
_MOST_SLICES = 20


@dataclass(frozen=True)
class View:
    """In pixels from the bottom left. `outlines` is by region, with NOWHERE for the rest of the brain, and `hearts` has
    the point deepest inside each, with its distance from the outline. `shadow` is from 0 to 1, with rows upward."""

    outlines: dict[int, Path]
    hearts: dict[int, tuple[float, float, float]]
    silhouette: Path
    shadow: Array

    @property
    def size(self) -> Array:
        return np.array(self.shadow.shape[::-1])


def _traced(field: Array, corner: tuple[int, int] = (0, 0)) -> Path | None:
    """Where the field is positive."""
    points, codes = contour_generator(z=field, fill_type="ChunkCombinedCode").filled(0, np.inf)[:2]
    return None if points[0] is None else Path(points[0] + np.add(corner, 0.5), codes[0])


def _view(labels: Array, shadow: Array, softness: float) -> View:
    """From pixels, with rows upward. Each goes to the region that has most of its surroundings."""
    margin = int(3 * softness) + 2
    (crop,) = ndimage.find_objects((labels != _OUTSIDE).view(np.int8))
    labels, shadow = np.pad(labels[crop], margin, constant_values=_OUTSIDE), np.pad(shadow[crop], margin)
    inside = (labels != _OUTSIDE).astype(np.float32)
    cover, edge = ndimage.gaussian_filter(inside, softness), ndimage.gaussian_filter(inside, 1)
    best, second, shares = np.zeros_like(cover), np.zeros_like(cover), {}
    for region, box in enumerate(ndimage.find_objects(labels - _OUTSIDE), NOWHERE):
        if box is not None:
            box = tuple(slice(span.start - margin, span.stop + margin) for span in box)
            share = ndimage.gaussian_filter((labels[box] == region).astype(np.float32), softness, mode="constant")
            second[box], best[box] = np.maximum(second[box], np.minimum(best[box], share)), np.maximum(best[box], share)
            shares[region] = box, share
    outlines, hearts = {}, {}
    for region, (box, share) in shares.items():
        lead = np.minimum(share - np.where(share < best[box], best[box], second[box]), 2 * cover[box] - 1)
        if (outline := _traced(lead, corner := (box[1].start, box[0].start))) is not None:
            room = ndimage.distance_transform_edt(lead > 0)
            row, column = np.unravel_index(room.argmax(), room.shape)
            outlines[region] = outline
            hearts[region] = corner[0] + int(column) + 0.5, corner[1] + int(row) + 0.5, float(room.max())
    shadow = ndimage.gaussian_filter(shadow * inside, 1) / np.maximum(edge, 1e-6)
    return View(outlines, hearts, _traced(cover - 0.5) or Path(np.zeros((1, 2))), shadow)


def _turned(name: str, side: str) -> Array:
    """Its rows point to the picture's right, to its top, and to the viewer."""
    across, up = np.array(_CAMERAS[name], np.float32)
    if side == "right":
        across[1], up[0] = -across[1], -up[0]
    return np.array([across, up, np.cross(across, up)])


def _inflated(surface: Surface) -> tuple[Array, Array, Array]:
    """The smoothed points, in pixels; their outward normals; and how deep in a sulcus each lay, from 0 to 1."""
    count, points = len(surface.points), surface.points.astype(np.float32)
    links = sparse.csr_array((np.ones(3 * len(surface.triangles), np.float32), surface.edges.T), (count, count))
    links = links + links.T + sparse.eye_array(count, dtype=np.float32)
    average = sparse.csr_array(links / links.sum(axis=1)[:, None])
    smooth = points
    for _ in range(round(_SMOOTHINGS_A_VERTEX * count)):
        smooth = average @ smooth
    first, second, third = smooth[surface.triangles.T]
    faces = np.cross(second - first, third - first)
    faces *= np.sign(np.vdot(faces, first - smooth.mean(axis=0)))
    normals = np.transpose([np.bincount(surface.triangles.ravel(), along.repeat(3), count) for along in faces.T])
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    depth = np.einsum("vk,vk->v", smooth - points, normals)
    low, high = np.percentile(depth, [15, 95])
    size = np.ptp(points, axis=0)
    smooth = (smooth - smooth.min(axis=0)) / np.ptp(smooth, axis=0) * size / size[1] * _PIXELS
    return smooth, normals, np.clip((depth - low) / max(high - low, 1e-12), 0, 1)


def _nearest_faces(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """The covered pixels (2, p), as rows and columns; the nearest triangle at each (p, 3); and its corners' weights."""
    x, y, z = np.moveaxis(points[triangles], 2, 0)
    left, bottom = np.ceil(x.min(axis=1)).astype(int), np.ceil(y.min(axis=1)).astype(int)
    width, height = x.max(axis=1).astype(int) - left + 1, y.max(axis=1).astype(int) - bottom + 1
    counts = width * height
    face = np.arange(len(triangles)).repeat(counts)
    row, column = np.divmod(np.arange(len(face)) - (counts.cumsum() - counts)[face], width[face])
    row, column = row + bottom[face], column + left[face]
    across, up = x[face] - column[:, None].astype(x.dtype), y[face] - row[:, None].astype(y.dtype)
    areas = across[:, [1, 2, 0]] * up[:, [2, 0, 1]] - across[:, [2, 0, 1]] * up[:, [1, 2, 0]]
    total = areas.sum(axis=1, keepdims=True)
    hit = np.flatnonzero((areas * total >= 0).all(axis=1) & (total[:, 0] != 0))
    weights, pixel = areas[hit] / total[hit], row[hit] * (column.max() + 1) + column[hit]
    order = np.lexsort((-(weights * z[face[hit]]).sum(axis=1), pixel))
    first = order[np.r_[True, np.diff(pixel[order]) > 0]]
    return np.array([row[hit[first]], column[hit[first]]]), triangles[face[hit[first]]], weights[first]


@lru_cache(maxsize=4)
def cortex_views(surface: Surface, side: str) -> dict[str, View]:
    """One hemisphere, half inflated, from each of four directions."""
    points, normals, depth = _inflated(surface)
    views = {}
    for name in _CAMERAS:
        turn = _turned(name, side)
        seen, facing = points @ turn.T, normals @ turn.T
        front = surface.triangles[(facing[surface.triangles, 2] > -0.1).any(axis=1)]
        pixels, corners, weights = _nearest_faces(seen - seen.min(axis=0), front)
        labels = np.full(pixels.max(axis=1) + 1, _OUTSIDE)
        labels[*pixels] = surface.labels[corners[np.arange(len(corners)), weights.argmax(axis=1)]]
        shadow = np.zeros(labels.shape)
        shadow[*pixels] = ((0.65 * (1 - np.clip(facing @ _LIGHT, 0, 1)) + 0.45 * depth)[corners] * weights).sum(axis=1)
        views[name] = _view(labels, shadow, 1.7)
    return views


@lru_cache(maxsize=4)
def aseg_views(atlas: Atlas, with_midline: bool) -> dict[str, dict[str, View]]:
    """By side and direction: the subcortical structures, moved apart."""
    volume = aseg_of(atlas)
    boxes = ndimage.find_objects(volume.labels + 1)
    solids = {
        place: (ndimage.gaussian_filter(np.pad(volume.labels[box] == place, 4).astype(np.float32), 1.5), box)
        for place, box in enumerate(boxes)
        if box and atlas.regions[place].part == "aseg" and (atlas.regions[place].side or with_midline)
    }
    views: dict[str, dict[str, View]] = {side: {} for side in SIDES}
    for side, name in ((side, name) for side in SIDES for name in ("lateral", "medial")):
        is_from_left = (side == "left") == (name == "lateral")
        shape = 2 * np.array(volume.labels.shape[:0:-1])
        labels, shadow, nearest = np.full(shape, _OUTSIDE), np.zeros(shape), np.full(shape, np.inf)
        for place, (solid, box) in solids.items():
            if atlas.regions[place].side not in (side, ""):
                continue
            x, y, z = (round(_SPREAD * (span.start + span.stop) / 2 - (span.stop - span.start) / 2) + 8 for span in box)
            # By how much of each ray lies before the solid's surface. The midline is drawn behind the rest.
            reached = np.maximum.accumulate(np.clip(2 * solid, 0, 1)[:: 1 if is_from_left else -1])
            own = ndimage.gaussian_filter((1 - reached).sum(axis=0).T, 0.8)
            depth = own + (x if is_from_left else -x - len(solid)) + 1000 * (not atlas.regions[place].side)
            window = slice(z, z + own.shape[0]), slice(y, y + own.shape[1])
            wins = (solid.max(axis=0).T > 0.5) & (depth < nearest[window])
            up, along = np.gradient(own)
            light = np.clip((up * _LIGHT[1] + _LIGHT[2]) / np.sqrt(1 + up**2 + along**2), 0, 1)
            labels[window][wins], nearest[window][wins] = place, depth[wins]
            shadow[window][wins] = 0.9 * (1 - light[wins])
        flip = slice(None, None, -1 if is_from_left else 1)
        views[side][name] = _view(labels[:, flip], shadow[:, flip], 1.0)
    return views


def slice_views(volume: Volume, wanted: Collection[int]) -> dict[float, View]:
    """By their height in mm, from below: a few slices, seen from above, that cut through each of these regions."""
    layers = np.moveaxis(volume.labels, 2, 0)
    areas = np.array([np.bincount(layer.ravel() + 1, minlength=volume.labels.max() + 2)[1:] for layer in layers])
    # A slice shows a region if it has a fair part of its largest section.
    shares = areas[:, list(wanted)] / areas[:, list(wanted)].max(axis=0)
    chosen, unseen = list[int](), np.ones(len(wanted), bool)
    while unseen.any() and len(chosen) < _MOST_SLICES:
        chosen.append(int(np.where(shares >= 0.25, 1 + shares / 4, 0)[:, unseen].sum(axis=1).argmax()))
        unseen &= shares[chosen[-1]] < 0.25
    sizes = volume.spacing[:2] * volume.labels.shape[:2]
    across, along = (
        ((np.arange(pixels) + 0.5) * voxels / pixels).astype(int)
        for pixels, voxels in zip(np.ceil(_PIXELS * sizes / sizes.max()), volume.labels.shape, strict=False)
    )
    # All slices lie on the shadow of the whole atlas, which gives them one frame.
    ground = np.where(ndimage.binary_fill_holes((volume.labels != NOWHERE).any(axis=2)), NOWHERE, _OUTSIDE)
    views = {}
    for height in sorted(chosen):
        labels = np.where(layers[height] == NOWHERE, ground, layers[height])[np.ix_(across, along)].T
        views[float(volume.origin[2] + height * volume.spacing[2])] = _view(labels, np.zeros(labels.shape), 0.7)
    return views
