"""What gets installed, and an installed copy away from the checkout."""

import os
import platform
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import bgsmtr_dask
from bgsmtr_dask.errors import import_extra

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
EXTRAS = PROJECT["project"]["optional-dependencies"]
PLATFORMS = [
    {"sys_platform": name, "platform_system": system, "platform_machine": machine}
    for name, system, machine in [
        ("linux", "Linux", "x86_64"),
        ("darwin", "Darwin", "arm64"),
        ("darwin", "Darwin", "x86_64"),
        ("win32", "Windows", "AMD64"),
    ]
]


def required(lines, where):
    """The requirements that hold on a platform, with the package's own extras spelt out."""
    for requirement in map(Requirement, lines):
        if requirement.marker is None or requirement.marker.evaluate(where):
            if requirement.name == "bgsmtr-dask":
                yield from required([line for extra in requirement.extras for line in EXTRAS[extra]], where)
            else:
                yield requirement


@pytest.mark.parametrize("python", ["3.11", "3.14"])
@pytest.mark.parametrize("where", PLATFORMS, ids=lambda where: "-".join(where.values()))
def test_the_lock_pins_every_requirement_to_a_version_that_meets_it(where, python):
    where = where | {"python_version": python, "python_full_version": f"{python}.0"}
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {pin.name: str(pin.specifier) for pin in required(lines, where)}  # an index or a URL would not pass
    assert all(version.startswith("==") for version in pins.values())
    wanted = PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"] + EXTRAS["test"]
    for requirement in required(wanted + PROJECT["dependency-groups"]["make"], where):
        version = pins.get(canonicalize_name(requirement.name), "==0")[2:]
        assert version in requirement.specifier, f"{requirement} is not locked: run `make lock`"


@pytest.mark.parametrize("where", PLATFORMS, ids=lambda where: "-".join(where.values()))
def test_a_missing_reader_says_whether_the_platform_can_have_it(where, monkeypatch):
    module, extra = "pgenlib", "pgen"
    in_all = module in {requirement.name for requirement in required(EXTRAS["all"], where)}
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(platform, "system", lambda: where["platform_system"])
    monkeypatch.setattr(platform, "machine", lambda: where["platform_machine"])
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="Install it with" if in_all else "no wheel for this platform"):
        import_extra(module, extra, "Reading it")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)  # by way of the sdist
    return next(folder.glob("*.whl"))


def test_the_wheel_runs_from_simulation_to_report(wheel, tmp_path):
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        tmp_path / "site",
        wheel,
    )
    script = """
import bgsmtr_dask as b
files = b.simulate("data", subjects=60, variants=20, regions=2)
b.run(".", genotypes=files["genotypes"], phenotypes=files["phenotypes"], spatial="none")
print(b.__version__, b.__file__)
"""
    printed = run(sys.executable, "-c", script, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    version, location = printed.splitlines()[-1].split(maxsplit=1)
    assert version == bgsmtr_dask.__version__
    assert Path(location).is_relative_to(tmp_path)
    assert "<h1" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_environment_runs_the_demo_without_extras_and_draws_brains_with_the_one_it_names(
    source, wheel, tmp_path
):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    run(tmp_path / "env" / "bin" / "pip", "install", wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    command, demo = tmp_path / "env" / "bin" / "bgsmtr", tmp_path / "bgsmtr-demo"
    alone = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    printed = " ".join(run(command, "demo", cwd=tmp_path, env=alone).split())
    assert "8 of the 8 causal variants" in printed
    assert "need the extra brain" in printed
    assert "image/webp" not in (demo / "report.html").read_text()
    run(tmp_path / "env" / "bin" / "pip", "install", *re.search(r"pip install ([\w ]+) \(", printed)[1].split())
    files = [
        word for name in ("phenotypes", "covariates", "genes", "adjacency") for word in (f"--{name}", f"{name}.csv")
    ]
    fitted = (demo / "sparse.zarr/zarr.json").stat().st_mtime_ns
    run(command, "run", ".", "--genotypes", "genotypes.bed", "--kinship", "pedigree.csv", *files, cwd=demo, env=alone)
    assert "image/webp" in (demo / "report.html").read_text()
    assert (demo / "sparse.zarr/zarr.json").stat().st_mtime_ns == fitted
    if source == "git":  # which installs what is committed
        run("git", "clone", ROOT, tmp_path / "clone")
    show = "-m", "bgsmtr_dask", "--version"
    expected = run(sys.executable, *show, cwd=tmp_path / "clone" if source == "git" else ROOT)
    assert run(tmp_path / "env" / "bin" / "python", "-I", *show) == expected
