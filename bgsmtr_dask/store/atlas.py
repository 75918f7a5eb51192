"""The variables in which a cohort keeps an atlas that came from the user's files."""

from bgsmtr_dask.store.schema import Variable

TITLE = Variable("atlas/title", ("atlas",), "str", "the names of the atlas's files")
REGIONS = Variable("atlas/regions", ("atlas_region", "fact"), "str", "each region's name, side and part of the brain")

_LABEL = "the region's row in `regions`; -1 for none"
# For the left hemisphere and for the right.
SURFACES = tuple(
    (
        Variable(f"atlas/{side}_points", (f"{side}_vertex", "axis"), "float32", "the cortex's vertices, in mm"),
        Variable(f"atlas/{side}_triangles", (f"{side}_triangle", "corner"), "int32", "each triangle's vertices"),
        Variable(f"atlas/{side}_labels", (f"{side}_vertex",), "int16", _LABEL),
    )
    for side in ("left", "right")
)
VOLUME = (
    Variable("atlas/labels", ("rightward", "forward", "upward"), "int16", _LABEL),
    Variable("atlas/origin", ("axis",), "float64", "where the first voxel is, in mm"),
    Variable("atlas/spacing", ("axis",), "float64", "a voxel's size, in mm"),
)
