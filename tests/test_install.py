"""An installed copy, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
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
cohort = b.ingest("cohort", genotypes=files["genotypes"], phenotypes=files["phenotypes"])
b.report(b.fit(cohort, method="vb"), "report.html")
print(b.__file__)
"""
    location = run(sys.executable, "-c", script, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert Path(location.strip()).is_relative_to(tmp_path)
    assert "<h1" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_environment_without_extras_runs_the_demo(source, wheel, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    run(tmp_path / "env" / "bin" / "pip", "install", wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    assert "causal variants" in run(tmp_path / "env" / "bin" / "bgsmtr", "demo", cwd=tmp_path)
