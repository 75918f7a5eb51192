"""An atlas: its regions, and their shapes. Coordinates are in mm, and grow to the right, the front and the top."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.atlases.regions import BRAIN_STEM, CORTEX, SUBCORTEX

SIDES = ("left", "right")
# The label of a vertex or a voxel that is in no region.
NOWHERE = -1


class Region(NamedTuple):
    """`side` is empty for a region on the midline or on both sides. `part` says what holds its shape: a surface of the
    cortex, the subcortical structures of aseg, or the user's volume."""

    name: str
    side: str
    part: Literal["cortex", "aseg", "volume"]

    def __str__(self) -> str:
        return f"{self.side} {self.name}".strip()


@dataclass(frozen=True, eq=False)
class Surface:
    """One hemisphere: `points` (v, 3), `triangles` (t, 3) of them, and each point's region in `labels` (v,)."""

    points: Array
    triangles: Array
    labels: Array

    @property
    def edges(self) -> Array:
        """(3t, 2): each edge of a closed surface, once in either direction."""
        return self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Volume:
    """Each voxel's region in `labels` (x, y, z). `origin` is where the first voxel is, and `spacing` its size."""

    labels: Array
    origin: Array
    spacing: Array


@dataclass(frozen=True, eq=False)
class Atlas:
    """Labels are places in `regions`. It holds the shapes that are the user's; `desikan.py` gives the others."""

    title: str
    regions: tuple[Region, ...]
    surfaces: tuple[Surface, ...] = ()  # left and right
    volume: Volume | None = None
    # Whether it was not asked for, so that the measures' names must leave no doubt.
    is_guess: bool = False

    @property
    def has_files(self) -> bool:
        return bool(self.surfaces or self.volume)

    @cached_property
    def digest(self) -> str:
        """Of its content, whatever its files are called. An atlas that has a name has that instead."""
        if not self.has_files:
            return next(name for name, atlas in NAMED.items() if atlas.regions == self.regions)
        total = hashlib.sha256(repr([tuple(region) for region in self.regions]).encode())
        for shape in filter(None, (*self.surfaces, self.volume)):
            for values in vars(shape).values():
                total.update(repr(values.shape).encode() + np.ascontiguousarray(values, np.float32).tobytes())
        return total.hexdigest()


DESIKAN_CORTEX = tuple(Region(name, side, "cortex") for side in SIDES for name in CORTEX)
ASEG = (*(Region(name, side, "aseg") for side in SIDES for name in SUBCORTEX), Region(BRAIN_STEM, "", "aseg"))
DESIKAN = Atlas("Desikan–Killiany and aseg", DESIKAN_CORTEX + ASEG)
GUESSED = Atlas(DESIKAN.title, DESIKAN.regions, is_guess=True)
NAMED = {"desikan-killiany": DESIKAN, "none": Atlas("no atlas", ())}
