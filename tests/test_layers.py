"""Each layer imports only from those before it."""

import ast
from pathlib import Path

import pytest

import bgsmtr_dask

PACKAGE = Path(bgsmtr_dask.__file__).parent
LAYERS = [
    "maths",
    "store",
    "cluster",
    "readers",
    "cohort",
    "inference",
    "analysis",
    "simulation",
    "reporting",
    "api",
    "cli",
]


def imports_of(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    assert files
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_sub_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_no_later_one(layer):
    used = {name[1] for name in imports_of(layer) if name[0] == "bgsmtr_dask" and len(name) > 1}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_the_mathematics_knows_no_clusters_stores_or_files():
    forbidden = {"dask", "distributed", "zarr", "xarray", "pandas", "fsspec", "os", "pathlib"}
    assert not {name[0] for name in imports_of("maths")} & forbidden
