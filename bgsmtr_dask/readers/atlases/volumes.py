"""An atlas from a labelled volume, in any orientation."""

import os
import re

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.atlases.atlas import NOWHERE, Region, Volume
from bgsmtr_dask.readers.atlases.desikan import require_extra
from bgsmtr_dask.readers.atlases.label_table import read_labels
from bgsmtr_dask.readers.atlases.matching import split_side
from bgsmtr_dask.readers.files import InputError, reading

ENDING = re.compile(r"(?i)\.(nii(\.gz)?|mg[hz])$")
_MOST_LABELS, _MOST_VOXELS = 20_000, 5e8
# A region whose name has no side is of the side that holds this share of it.
_ONE_SIDED = 0.8


def read_volume(path: str, table: str | None, first: int) -> tuple[list[Region], Volume]:
    """The regions are numbered from `first`. By default the table of labels is the one beside the volume."""
    values, origin, spacing = _read_image(path)
    inside = np.nonzero(values)
    codes, labels = np.unique(values[inside], return_inverse=True)
    if not 0 < len(codes) <= _MOST_LABELS or (codes != np.round(codes)).any() or codes[0] < 0:
        raise InputError(
            f"{path} has {len(codes):,} values other than 0, and an atlas has one whole number for each region. Give a "
            "volume of labels. If it was resampled, do that by nearest neighbour."
        )
    named = read_labels(table or _table_beside(path), set(codes.astype(int).tolist()))
    names = [named[code] for code in codes.astype(int).tolist()]
    sides = _sides(path, names, labels, origin[0] + spacing[0] * inside[0])
    own = [Region(name, side, "volume") for name, side in zip(names, sides, strict=True)]
    places = {region: first + place for place, region in enumerate(dict.fromkeys(own))}
    corner = np.min(inside, axis=1)
    cropped = np.full(np.max(inside, axis=1) - corner + 1, NOWHERE, np.int16)
    cropped[tuple(inside - corner[:, None])] = np.array([places[region] for region in own])[labels]
    return list(places), Volume(cropped, origin + corner * spacing, spacing)


def _read_image(path: str) -> tuple[Array, Array, Array]:
    """Its values with the axes to the right, the front and the top; where the first is; and the voxels' size."""
    nibabel = require_extra(f"Reading {path}")
    with reading(path, "a NIfTI image"):
        image = nibabel.load(path)
    if isinstance(image, nibabel.Cifti2Image):
        raise InputError(
            f"{path} is CIFTI. Give its two hemispheres as .label.gii files, from: wb_command -cifti-separate FILE "
            "COLUMN -label CORTEX_LEFT lh.label.gii -label CORTEX_RIGHT rh.label.gii"
        )
    if len(image.shape) < 3 or np.prod(image.shape[3:]) != 1 or np.prod(image.shape, dtype=float) > _MOST_VOXELS:
        raise InputError(
            f"{path} has the shape {tuple(map(int, image.shape))}, and an atlas is one volume of at most "
            f"{_MOST_VOXELS:,.0f} voxels. Of a probabilistic atlas, give the version with each voxel's likeliest label."
        )
    if "sform_code" in image.header and not (image.header["sform_code"] or image.header["qform_code"]):
        raise InputError(f"{path} has no sform or qform, so its left cannot be told from its right. Set one.")
    with reading(path, "a NIfTI image"):
        turn = nibabel.io_orientation(image.affine)
        values = nibabel.apply_orientation(np.asarray(image.dataobj).reshape(image.shape[:3]), turn)
        affine = image.affine @ nibabel.orientations.inv_ornt_aff(turn, image.shape[:3])
    return np.nan_to_num(values), affine[:3, 3], np.linalg.norm(affine[:3, :3], axis=0)


def _table_beside(path: str) -> str:
    for stem in (ENDING.sub("", path), path.removesuffix(".gz")):
        for ending in (".tsv", ".csv", ".txt", ".lut"):
            if os.path.isfile(stem + ending):
                return stem + ending
    raise InputError(
        f"{path} numbers its regions, and no table beside it names them. Give one with a second --atlas: a table with "
        "the columns index and name, or a FreeSurfer look-up table."
    )


def _sides(path: str, names: list[str], labels: Array, x: Array) -> list[str]:
    """Each label's side, by its name or else by where its voxels are. `x` is each voxel's distance to the right."""
    middle = (x.min() + x.max()) / 2
    # The midline is at 0 in a standard space. One subject's image may have its origin anywhere.
    midline = middle if x.min() < 0 < x.max() and abs(middle) > 0.1 * np.ptp(x) else 0
    sizes = np.bincount(labels)
    centres, shares = np.bincount(labels, x) / sizes, np.bincount(labels, x > midline) / sizes
    stated = np.array([split_side(name)[0] for name in names])
    left, right = centres[stated == "left"], centres[stated == "right"]
    if len(left) and len(right) and np.median(left) > np.median(right):
        raise InputError(
            f"In {path} the regions that are named left lie to the right of those named right. Its orientation or its "
            "table of labels is mirrored. Mend whichever is wrong."
        )
    placed = np.where(shares >= _ONE_SIDED, "right", np.where(shares <= 1 - _ONE_SIDED, "left", ""))
    return np.where(stated == "", placed, stated).tolist()
