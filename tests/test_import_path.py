"""What lies in the working folder is not taken for a package that Dask or xarray looks for."""

import subprocess
import sys

import pytest

import bgsmtr_dask


@pytest.mark.slow
def test_python_m_imports_nothing_from_the_working_folder(bgsmtr, small, tmp_path):
    bgsmtr_dask.fit(small.cohort, tmp_path / "sparse", model="sparse")
    (tmp_path / "cupy").mkdir()
    (tmp_path / "typer.py").write_text("raise SystemExit(1)")
    bgsmtr("report", "sparse", "-o", "report.html", cwd=tmp_path)
    assert "<h1" in (tmp_path / "report.html").read_text()


def test_a_script_runs_beside_a_store_named_sparse_and_still_finds_its_own_modules(small, tmp_path):
    bgsmtr_dask.fit(small.cohort, tmp_path / "sparse", model="sparse")
    (tmp_path / "helpers").mkdir()
    (tmp_path / "helpers" / "mine.py").touch()
    (tmp_path / "analysis.py").write_text(
        "import bgsmtr_dask, helpers.mine, dask.array\nbgsmtr_dask.open_fit('sparse')"
    )
    done = subprocess.run([sys.executable, "analysis.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
