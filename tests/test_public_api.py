"""The public functions document themselves: to `help`, in examples that run, and to a type checker."""

import contextlib
import doctest
import functools
import inspect
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import typing
import venv
import zipfile
from pathlib import Path

import pytest
import xarray as xr
from hatchling.builders.wheel import WheelBuilder

import bgsmtr_dask
from bgsmtr_dask import plots
from tests.released.interface import signature

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(bgsmtr_dask, name) for name in bgsmtr_dask.__all__}
PUBLIC |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}


def sections(name):
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(FUNCTIONS[name]), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_parameter_is_documented_and_no_other(name):
    found = sections(name)
    assert [title for title in found if title != "Notes"] == ["Parameters", "Returns", "Examples"]
    described = re.findall(r"^\*?(\w.*?) : .+\n    \S", found["Parameters"], flags=re.MULTILINE)
    assert sorted(each for names in described for each in names.split(", ")) == sorted(signature(FUNCTIONS[name]))
    assert found["Returns"].strip()


@pytest.fixture(scope="module")
def run_example(tmp_path_factory):
    """Run an example in a folder with just the files of the one that it says it follows. Returns the folder."""

    @functools.cache
    def run(name):
        text, folder, failures = sections(name)["Examples"], tmp_path_factory.mktemp(name), []
        assert f"bg.{name}(" in text
        for earlier in re.findall(r"After the example of `bgsmtr_dask\.([\w.]+)`", text):
            shutil.copytree(run(earlier), folder, dirs_exist_ok=True)
        example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
        with contextlib.chdir(folder):
            outcome = doctest.DocTestRunner(verbose=False).run(example, out=failures.append)
        assert not failures, "".join(failures)
        assert outcome.attempted == text.count(">>> ")
        return folder

    return run


# The demonstration has the paper's size, and starts workers.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in ("demo", "calibrate"))) for name in FUNCTIONS]
)
def test_the_example_gives_what_it_shows(name, run_example):
    run_example(name)


def test_a_calibration_without_a_c_star_is_not_drawn(small):
    fit = bgsmtr_dask.fit(small.cohort, model="marginal")
    with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"marginal fit has no c\*"):
        plots.calibration(fit, bgsmtr_dask.calibrate(fit, permutations=2))


def test_the_annotations_can_be_evaluated():
    hints = {name: typing.get_type_hints(function) for name, function in FUNCTIONS.items()}
    assert hints["fit"]["return"] is xr.DataTree
    assert xr.Dataset in typing.get_args(hints["select"]["cohort"])


@pytest.mark.parametrize("name", ["summary", "select"])
def test_overloads_differ_from_their_function_in_the_output_alone(name):
    def others(function):
        return [each for each in inspect.signature(function).parameters.values() if each.name != "output"]

    assert [others(overload) for overload in typing.get_overloads(FUNCTIONS[name])] == [others(FUNCTIONS[name])] * 2


@pytest.mark.parametrize("module", ["bgsmtr_dask", "bgsmtr_dask.cli.main", "bgsmtr_dask.api.fit"])
def test_the_types_cost_no_import(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert not {"xarray", "pandas", "matplotlib", "dask"} & set(loaded.split())


# Each line that must be refused ends in the error's code.
SCRIPT = """\
from typing import assert_type
import pandas, xarray, matplotlib.figure
import bgsmtr_dask as bg
from bgsmtr_dask import *

cohort = assert_type(bg.open_cohort("cohort.zarr"), xarray.Dataset)
fitted = assert_type(bg.fit(cohort, method="vb", workers=2), xarray.DataTree)
assert_type(bg.summary(fitted), pandas.DataFrame)
assert_type(bg.summary(fitted, "all.csv"), None)
assert_type(bg.select(fitted, alpha=0.1), pandas.DataFrame)
assert_type(bg.select(fitted, output="selected.csv"), None)
assert_type(bg.plots.manhattan(fitted), matplotlib.figure.Figure)
assert_type(bg.__version__, str)
bg.fitt(cohort)  # attr-defined
bg.plots.manhatan(fitted)  # attr-defined
bg.fit(cohort, chain=2)  # call-arg
bg.fit(cohort, chains="2")  # arg-type
bg.fit(cohort, workers="2")  # arg-type
bg.fit(42)  # arg-type
bg.select(fitted, alpa=0.1)  # call-overload
"""
# The real packages would take mypy a minute to read, and pandas has no types without pandas-stubs.
CLASSES = {"pandas/__init__": ["DataFrame"], "xarray/__init__": ["Dataset", "DataTree"]}
CLASSES |= {"matplotlib/__init__": [], "matplotlib/figure": ["Figure"]}


def test_mypy_finds_the_real_types_in_an_installed_copy(tmp_path):
    venv.create(environment := tmp_path / "environment")
    places = sysconfig.get_paths("venv", {"base": environment, "platbase": environment})
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as files:
        files.extractall(places["purelib"])
    for module, classes in CLASSES.items():
        stub = Path(places["purelib"], module.replace("/", "-stubs/") + ".pyi")
        stub.parent.mkdir(exist_ok=True)
        stub.write_text("".join(f"class {name}: ...\n" for name in classes))
    script = SCRIPT + "".join(f"bg.{name}(*[], misspelt=1)  # call\n{name}\n" for name in FUNCTIONS)
    (tmp_path / "analysis.py").write_text(script)
    python = shutil.which("python", path=places["scripts"])
    command = [sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "analysis.py"]
    alone = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")}
    said = subprocess.run(command, cwd=tmp_path, env=alone, capture_output=True, text=True).stdout
    errors = re.findall(r"^analysis.py:(\d+): error: .*\[([\w-]+)\]$", said, flags=re.MULTILINE)
    for number, line in enumerate(script.splitlines(), 1):
        codes, expected = [code for at, code in errors if int(at) == number], line.partition("  # ")[2]
        assert any(code.startswith(expected) for code in codes) if expected else not codes, f"{line}\n{said}"
