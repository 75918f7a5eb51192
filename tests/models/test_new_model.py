"""One module that is dropped into `models/` of a copy of the package is a model to every command."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.maths.discovery.permutation import permutation_within
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.simulation import study
from bgsmtr_dask.simulation.study_settings import StudySettings
from bgsmtr_dask.simulation.world import build_world
from tests import synthetic

COMMANDS = """
fit cohort fit --model ridge --lambda2 5 --scheduler {}
summary fit -o summary.csv
select fit -o selected.csv
calibrate fit -o calibration.csv --permutations 20 --alpha 0.2 --seed 3 --scheduler {}
select fit -o calibrated.csv --calibration calibration.csv
study estimation study --methods ridge,vb --replicates 3 --subjects 60 --variants 10 --regions 2 --scheduler {}
report fit -o report.html --alpha 0.2 --with calibration.csv --with study
"""
# One process and one cluster for all of them.
SCRIPT = f"""
from bgsmtr_dask.cli.main import app
from bgsmtr_dask.cluster.local import local_client
import dask

with local_client(1, 4 * 10**9, dashboard=False) as client:
    keys = client.security
    tls = {{"ca-file": keys.tls_ca_file, "client.cert": keys.tls_client_cert, "client.key": keys.tls_client_key}}
    dask.config.set({{f"distributed.comm.tls.{{name}}": value for name, value in tls.items()}})
    for command in {COMMANDS.strip().splitlines()}:
        assert not app(command.format(client.scheduler.address).split(), standalone_mode=False), command
    assert client.run(lambda: "bgsmtr_dask.models.ridge" in __import__("sys").modules).popitem()[1]
"""


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ridge")
    package = shutil.copytree(Path(bgsmtr_dask.__file__).parent, folder / "copy" / "bgsmtr_dask")
    shutil.copy(Path(__file__).parents[1] / "toy_model.py", package / "models" / "ridge.py")
    shutil.copytree(small.cohort.attrs["source"], folder / "cohort")
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, env=environment, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    return folder


def ridge(design, measures, penalty=5):
    precision = design.T @ design + penalty * np.eye(design.shape[1])
    mean = np.linalg.solve(precision, design.T @ measures)
    return mean.ravel(), np.sqrt(np.diag(np.linalg.inv(precision))).repeat(measures.shape[1])


def selected(mean, sd, c_star, alpha):
    null = norm.cdf(c_star, mean, sd) - norm.cdf(-c_star, mean, sd)
    order = np.argsort(null)
    return np.sort(order[np.cumsum(null[order]) <= alpha * np.arange(1, len(null) + 1)])


def test_its_summary_and_selection_are_the_dense_ones(folder, small):
    mean, sd = ridge(*synthetic.prepare(small.counts, small.measures))
    table, chosen = pd.read_csv(folder / "summary.csv"), selected(mean, sd, 2 * np.median(sd), 0.05)
    np.testing.assert_allclose(table[["mean", "sd", "upper"]].T, [mean, sd, norm.ppf(0.975, mean, sd)], atol=1e-5)
    assert len(chosen) > 0
    assert pd.read_csv(folder / "selected.csv")["mean"].tolist() == table["mean"][chosen].tolist()


def test_its_calibration_counts_what_dense_refits_select(folder, small):
    (design, measures), table = synthetic.prepare(small.counts, small.measures), pd.read_csv(folder / "calibration.csv")
    refits = [ridge(design, measures[permutation_within(np.zeros(80), generator(3, number))]) for number in range(20)]
    expected = [np.mean([len(selected(*refit, c_star, 0.2)) for refit in refits]) for c_star in table.c_star]
    assert expected[0] > 0
    np.testing.assert_allclose(table.null_selected, expected)
    assert len(pd.read_csv(folder / "calibrated.csv")) == table.selected[table.recommended].item()


def test_its_errors_in_a_study_are_the_dense_ones(folder):
    settings = StudySettings(**bgsmtr_dask.info(folder / "study")["settings"] | {"methods": ("vb",)})
    data, truth = build_world(settings, None).replicate(generator(settings.seed, study._DATA, 2))
    error = xr.open_zarr(folder / "study")["error"].sel(estimator="ridge", replicate=2)
    np.testing.assert_allclose(error.values.ravel(), ridge(data.design(), data.adjusted(), 10)[0] - truth.ravel(), 1e-4)


def test_its_report_has_its_own_words(folder):
    assert "We fitted a ridge regression with a penalty of 5." in (folder / "report.html").read_text(encoding="utf-8")


def test_a_version_without_it_says_so(folder):
    with pytest.raises(BgsmtrError, match="ridge model, which this version lacks"):
        bgsmtr_dask.summary(folder / "fit")
