"""Which regions of an atlas share a border, and where their centres are."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.atlases.atlas import NOWHERE, Atlas, Volume
from bgsmtr_dask.readers.atlases.desikan import aseg_of, cortex_of

# In mm². aseg's volume has structures that graze each other in a few voxels, and often in one hemisphere alone.
_LEAST_ASEG_CONTACT = 50


def borders_and_centres(atlas: Atlas) -> tuple[Array, Array]:
    """(r, r), true where two regions share an edge of the cortex's mesh or a face of a voxel; and (r, 3), in mm."""
    parts, count = np.array([region.part for region in atlas.regions]), len(atlas.regions)
    borders, centres = np.zeros((count, count), bool), np.zeros((count, 3))
    if (own := parts != "cortex").any():
        volume = atlas.volume or aseg_of(atlas)
        borders = (_contacts(volume, count) > (0 if atlas.volume else _LEAST_ASEG_CONTACT)) & (own | own[:, None])
        inside = np.nonzero(volume.labels != NOWHERE)
        _place(centres, volume.labels[inside], volume.origin + volume.spacing * np.transpose(inside))
    for surface in cortex_of(atlas) if not own.all() else ():
        ends = surface.labels[surface.edges]
        borders[*ends[(ends != NOWHERE).all(axis=1)].T] = True
        _place(centres, surface.labels[named := surface.labels != NOWHERE], surface.points[named])
    np.fill_diagonal(borders, False)
    return borders | borders.T, centres


def _contacts(volume: Volume, count: int) -> Array:
    """The area that each two regions share."""
    areas = np.zeros((count, count))
    for axis in range(3):
        labels = np.moveaxis(volume.labels, axis, 0)
        before, after = labels[:-1], labels[1:]
        meet = (before != after) & (before != NOWHERE) & (after != NOWHERE)
        np.add.at(areas, (before[meet], after[meet]), np.prod(volume.spacing) / volume.spacing[axis])
    return areas + areas.T


def _place(centres: Array, labels: Array, points: Array) -> None:
    sizes = np.bincount(labels)
    present = np.flatnonzero(sizes)
    centres[present] = np.transpose([np.bincount(labels, along)[present] for along in points.T]) / sizes[present, None]
