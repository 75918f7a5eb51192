"""An atlas of the cortex, from FreeSurfer's .annot or GIFTI's labels, with the surfaces that those belong to."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.atlases.atlas import NOWHERE, SIDES, Region, Surface
from bgsmtr_dask.readers.atlases.desikan import fsaverage5, require_extra
from bgsmtr_dask.readers.files import InputError, damaged, reading
from bgsmtr_dask.words import some

# The vertices of fsaverage5, fsaverage6 and fsaverage. Each mesh begins with the vertices of the one before.
_FSAVERAGE = (10_242, 40_962, 163_842)
_NO_REGION = re.compile(r"(?i)([lr]h?[ _.-])?(|\?+|unknown|unlabell?ed|corpus.?callosum|background.*|.*medial.?wall)")
_OPPOSITE = {"lh": "rh", "LH": "RH", "l": "r", "L": "R", "left": "right", "Left": "Right", "LEFT": "RIGHT"}
_OPPOSITE |= {right: left for left, right in _OPPOSITE.items()}
_GIVE_SURFACES = "Give its two surfaces too, as .surf.gii or FreeSurfer's lh.pial and rh.pial, each with --atlas."


@dataclass(frozen=True)
class Hemisphere:
    """What one file holds: each vertex's label with the labels' `names`, or a mesh's points and `triangles`."""

    path: str
    side: str
    values: Array
    names: dict[int, str] | None = None
    triangles: Array | None = None


def read_hemisphere(path: str, form: str) -> Hemisphere:
    """`form` is "annot", "gifti" or "mesh"."""
    nibabel = require_extra(f"Reading {path}")
    if form == "gifti":
        return _read_gifti(path, nibabel)
    if form == "mesh":
        with reading(path, "a FreeSurfer surface"):
            points, triangles = nibabel.freesurfer.read_geometry(path)
        return Hemisphere(path, _side(path), points, triangles=triangles)
    with reading(path, "a FreeSurfer annotation"):
        labels, colours, names = nibabel.freesurfer.read_annot(path, orig_ids=True)
    # A vertex's label is its region's colour. nibabel leaves a row of zeros for each number that the table skips.
    codes = colours[:, 4] if len(colours) == len(names) else colours[colours.any(axis=1), 4]
    named = dict(zip(codes[::-1].tolist(), (name.decode(errors="replace") for name in names[::-1]), strict=False))
    return Hemisphere(path, _side(path), labels, named)


def _read_gifti(path: str, nibabel: Any) -> Hemisphere:
    with reading(path, "GIFTI"):
        image = nibabel.load(path)
        notes = [image.meta, *(array.meta for array in image.darrays)]
        mesh = [image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle")]
        names = {label.key: getattr(label, "label", "") or "" for label in image.labeltable.labels}
    stated = re.search("left|right", " ".join(note.get("AnatomicalStructurePrimary", "") for note in notes).lower())
    side = _side(path, stated[0] if stated else "")
    if all(mesh):
        return Hemisphere(path, side, mesh[0][0].data, triangles=mesh[1][0].data)
    if len(image.darrays) != 1 or len(names) < 2:
        raise InputError(
            f"{path} has {len(image.darrays)} maps and {len(names)} names of labels, and an atlas has one map with a "
            "name for each region. Give a .label.gii file of one map."
        )
    return Hemisphere(path, side, image.darrays[0].data.ravel(), names)


def _side(path: str, stated: str = "") -> str:
    marks = {mark[0].lower() for mark in schemes.CLEAR_SIDE.findall(os.path.basename(path))}
    if stated and marks and stated[0] not in marks:
        raise InputError(f"{path} says that it is of the {stated} hemisphere, and its name says the other. Mend one.")
    if not stated and len(marks) != 1:
        raise InputError(f"The name of {path} does not say which hemisphere it is of. Begin it with lh. or rh.")
    return stated or ("left" if "l" in marks else "right")


def _both(files: list[Hemisphere], forms: dict[str, str], what: str) -> list[Hemisphere]:
    """Left and right. A side that was not given is looked for beside the other."""
    if len(files) == 1:
        folder, name = os.path.split(files[0].path)
        other = os.path.join(folder, schemes.CLEAR_SIDE.sub(lambda mark: _OPPOSITE.get(mark[0], mark[0]), name))
        if other != files[0].path and os.path.isfile(other):
            files = [*files, read_hemisphere(other, forms[files[0].path])]
    if sorted(file.side for file in files) != list(SIDES):
        given = some([f"{file.path} ({file.side})" for file in files])
        raise InputError(f"An atlas needs one file of {what} for each hemisphere, and has {given}. Check --atlas.")
    return sorted(files, key=lambda file: file.side)


def read_cortex(forms: dict[str, str]) -> tuple[list[Region], tuple[Surface, ...], list[str]]:
    """From files and their forms: the regions, the two surfaces, and the paths of the labels."""
    files = [read_hemisphere(path, form) for path, form in forms.items()]
    labelled, meshes = [file for file in files if file.names], [file for file in files if file.triangles is not None]
    if not labelled:
        raise InputError(f"{some(list(forms))}: no labels are there. Give the .annot or .label.gii files with --atlas.")
    labelled, meshes = _both(labelled, forms, "labels"), meshes and _both(meshes, forms, "the surface")
    regions, surfaces = list[Region](), []
    for index, file in enumerate(labelled):
        codes, inverse = np.unique(file.values, return_inverse=True)
        names = [(file.names or {}).get(code, "").strip() for code in codes.tolist()]
        own = [Region(name, file.side, "cortex") for name in dict.fromkeys(names) if not _NO_REGION.fullmatch(name)]
        if not own:
            raise InputError(f"No vertex of {file.path} is in a named region. Check that it is the atlas's labels.")
        places = {region.name: len(regions) + place for place, region in enumerate(own)}
        labels = np.array([places.get(name, NOWHERE) for name in names], np.int16)[inverse]
        regions += own
        surfaces.append(_on_mesh(file, labels, meshes[index]) if meshes else _on_fsaverage(file, labels, index))
    return regions, tuple(surfaces), [file.path for file in labelled]


def _on_mesh(file: Hemisphere, labels: Array, mesh: Hemisphere) -> Surface:
    points, triangles = np.asarray(mesh.values, np.float32), np.asarray(mesh.triangles, np.int32)
    if len(points) != len(labels):
        raise InputError(
            f"{file.path} labels {len(labels):,} vertices, and {mesh.path} has {len(points):,}. Give the surfaces of "
            "the mesh that the labels were made on."
        )
    if not (np.isfinite(points).all() and len(triangles) and 0 <= triangles.min() <= triangles.max() < len(points)):
        raise damaged(mesh.path, "a surface", "its triangles do not fit its points")
    size = np.ptp(points, axis=0)
    if not 0.1 < size[0] / size[1] < 0.9 or size[2] < 0.1 * size[1]:
        raise InputError(f"{mesh.path} is flat or a sphere. Give a pial, midthickness or inflated surface.")
    surface = Surface(points, triangles, labels)
    if _is_scattered(surface):
        raise InputError(f"The labels of {file.path} are scattered on {mesh.path}. Give the mesh they were made on.")
    return surface


def _on_fsaverage(file: Hemisphere, labels: Array, index: int) -> Surface:
    if len(labels) not in _FSAVERAGE:
        raise InputError(f"{file.path} has {len(labels):,} vertices, so it is not on fsaverage. {_GIVE_SURFACES}")
    average = fsaverage5()[index]
    surface = Surface(average.points, average.triangles, labels[: _FSAVERAGE[0]])
    # fs_LR has a mesh with as many vertices as fsaverage, in another order.
    if _is_scattered(surface) or len(np.unique(surface.labels)) < 0.9 * len(np.unique(labels)):
        raise InputError(f"{file.path} has as many vertices as fsaverage, but is on another mesh. {_GIVE_SURFACES}")
    wall = surface.labels == NOWHERE
    if 0.05 < wall.mean() < 0.15 and (average.labels[wall] == NOWHERE).mean() < 0.5:
        raise InputError(
            f"The medial wall of {file.path} is not where fsaverage's {file.side} hemisphere has it, so the file is of "
            f"the other hemisphere or on another mesh. Check its name. {_GIVE_SURFACES}"
        )
    return surface


def _is_scattered(surface: Surface) -> bool:
    """Regions are patches, so most edges of their own mesh lie within one."""
    first, second = surface.labels[surface.edges].T
    return bool((first == second).mean() < 0.5)
