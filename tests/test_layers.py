"""Each layer imports only from those before it, and what differs between models stays in the models."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import bgsmtr_dask
from bgsmtr_dask.models import MODELS

PACKAGE = Path(bgsmtr_dask.__file__).parent
# The modules at the top of the package have their places too.
LAYERS = [
    *("errors", "version", "import_path", "words", "messages", "checks"),
    *("maths", "store", "cluster", "readers", "data", "cohort", "fitting", "inference", "models", "analysis"),
    *("simulation", "reporting", "plots", "api", "pipeline", "cli", "__main__"),
]
ROUTES = {"dense", "kernel", "iterative", "streamed"}


def trees(layer):
    files = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert files
    return {file: ast.parse(file.read_text(encoding="utf-8")) for file in files}


def imports(tree, package):
    """The dotted names that a module reaches at any depth: by statement, by `import_module`, or as attributes."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                yield from (f"{resolve_name('.' * level + (module or ''), package)}.{alias.name}" for alias in names)
            case ast.Attribute(ast.Name("bgsmtr_dask"), name):
                yield f"bgsmtr_dask.{name}"
            case ast.Call(function, [name, *_]) if "import_" in ast.unparse(function):
                text = ast.unparse(name).replace("{__name__}", package).replace("{__package__}", package)
                yield from (resolve_name(found, package) for found in re.findall(r"^f?'([\w.]+)", text))


def later_layers(layer, tree, package):
    """A public function counts as the layer `api`."""
    names = {name.split(".")[1] for name in imports(tree, package) if name.startswith("bgsmtr_dask.")}
    public = set(bgsmtr_dask.__all__) - {"BgsmtrError", "plots"}
    return {"api" if name in public else name for name in names} & set(LAYERS[LAYERS.index(layer) + 1 :])


def package_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).parts[:-1])


def test_every_part_of_the_package_is_a_layer():
    parts = {path.parent.name for path in PACKAGE.glob("*/__init__.py")} | {path.stem for path in PACKAGE.glob("*.py")}
    assert parts - {"__init__"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_no_later_one(layer):
    found = {file.name: later_layers(layer, tree, package_of(file)) for file, tree in trees(layer).items()}
    assert not {name: layers for name, layers in found.items() if layers}


@pytest.mark.parametrize(
    "code",
    [
        "import bgsmtr_dask.api.fit",
        "def f():\n    from bgsmtr_dask import api",
        "from ..api import fit",
        "from .. import api",
        "from bgsmtr_dask import fit",
        "bgsmtr_dask.fit()",
        "import_module('bgsmtr_dask.api.fit')",
        "importlib.import_module(f'bgsmtr_dask.api.{name}')",
        "import_module('..api', __package__)",
        "__import__('bgsmtr_dask.api')",
    ],
)
def test_every_way_to_import_upward_is_seen(code):
    assert later_layers("store", ast.parse(code), "bgsmtr_dask.store") == {"api"}


def test_the_mathematics_knows_no_clusters_stores_or_files():
    forbidden = {"dask", "distributed", "zarr", "xarray", "pandas", "fsspec", "os", "pathlib"}
    used = {name.split(".")[0] for file, tree in trees("maths").items() for name in imports(tree, package_of(file))}
    assert not used & forbidden


def strings(*nodes):
    found = (each for node in nodes for each in ast.walk(node))
    return {each.value for each in found if isinstance(each, ast.Constant) and isinstance(each.value, str)}


def test_the_mathematics_quotes_no_flag():
    assert not [text for text in strings(*trees("maths").values()) if re.search(r"--[a-z]", text)]


def comparisons_with_names(tree):
    """The lines of ==, !=, in, not in and `case` that have the name of a model, a method or a route written out."""
    names = ROUTES | set(MODELS) | {method for model in MODELS.values() for method in model.methods}
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = (side for side in (node.left, *node.comparators) if not isinstance(side, ast.Subscript | ast.Call))
            yield from [node.lineno] * bool(strings(*sides) & names)
        elif isinstance(node, ast.MatchValue) and strings(node) & names:
            yield node.lineno


def test_at_most_20_comparisons_name_a_model_a_method_or_a_route():
    example = "a == 'vb'\n'wang' != a\na not in ('x', 'kernel')\nmatch a:\n    case 'sparse': a == 'x'"
    assert sorted(comparisons_with_names(ast.parse(example))) == [1, 2, 3, 5]
    files = {file: tree for layer in LAYERS for file, tree in trees(layer).items()}
    found = [f"{file.name}:{line}" for file, tree in files.items() for line in comparisons_with_names(tree)]
    assert len(found) <= 20, found
