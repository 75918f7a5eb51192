"""Every command that needs a fit's cohort can be told where it went, and takes no other."""

import os
import shutil

import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from tests.released.commands import run

pytestmark = pytest.mark.usefixtures("no_cluster")

COMMANDS = {
    "calibrate": "calibrate fit --permutations 2",
    "select": "select fit --rule bfdp",
    "compare": "compare fit second",
    "predict": "predict fit --genotypes genotypes.csv --covariates age.csv",
}


@pytest.fixture(scope="module")
def folders(small, tmp_path_factory, no_cluster):
    """One with the cohort beside its fits; and one that is the same, but for the cohort's new name."""
    root, ids = tmp_path_factory.mktemp("moved"), pd.Index([f"s{n}" for n in range(80)], name="subject")
    (first := root / "first").mkdir()
    genotypes, age = pd.DataFrame(small.counts, ids).add_prefix("rs"), pd.DataFrame({"age": range(80)}, ids)
    genotypes.to_csv(first / "genotypes.csv")
    age.to_csv(first / "age.csv")
    bgsmtr_dask.from_arrays(genotypes, small.measures, covariates=age, store=first / "cohort")
    bgsmtr_dask.from_arrays(genotypes, small.measures[::-1], covariates=age, store=first / "other")
    for name, lambda2 in (("fit", 30), ("second", 300)):
        bgsmtr_dask.fit(first / "cohort", first / name, method="vb", lambda2=lambda2, waic=False)
    shutil.copytree(first, root / "beside")
    (first / "cohort").rename(first / "elsewhere")
    return root / "beside", first


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_is_told_where_the_cohort_went(folders, name):
    (beside, moved), command = folders, f"{COMMANDS[name]} -o {name}.csv"
    with pytest.raises(BgsmtrError, match="Say where it is now with --cohort"):
        run(command, moved)
    with pytest.raises(BgsmtrError, match="other is not the cohort of"):
        run(f"{command} --cohort other", moved)
    run(f"{command} --cohort elsewhere", moved)
    run(command, beside)
    assert (moved / f"{name}.csv").read_text() == (beside / f"{name}.csv").read_text()
    assert len(pd.read_csv(moved / f"{name}.csv")) > 0


def test_the_check_of_the_noise_is_told_too(folders):
    beside, moved = folders
    for cohort, message in ((None, "--cohort"), (moved / "other", "is not the cohort of")):
        with pytest.raises(BgsmtrError, match=message):
            plots.noise_covariance(moved / "fit", cohort=cohort)
    figures = plots.noise_covariance(moved / "fit", cohort=moved / "elsewhere"), plots.noise_covariance(beside / "fit")
    assert len({figure._repr_png_() for figure in figures}) == 1
    with pytest.raises(BgsmtrError, match="is not the cohort of"):
        run("report fit -o told.html --cohort other", moved)
    run("report fit -o told.html --cohort elsewhere", moved)
    run("report fit -o untold.html", moved)
    told, untold = ((moved / f"{name}.html").read_text(encoding="utf-8") for name in ("told", "untold"))
    assert told.count("<img") > untold.count("<img")
    assert ["--cohort" in page for page in (told, untold)] == [False, True]


def test_a_cohort_on_another_drive_is_found_by_its_whole_path(small, tmp_path, monkeypatch):
    relpath = os.path.relpath

    def across_drives(path, start=None):
        if str(path) == small.cohort.attrs["source"]:
            raise ValueError("path is on mount 'D:', start on mount 'C:'")
        return relpath(path, start)

    monkeypatch.setattr(os.path, "relpath", across_drives)
    fit = bgsmtr_dask.fit(small.cohort, tmp_path, method="vb")
    assert fit.attrs["bgsmtr"]["details"]["cohort_from_fit"] is None
    assert len(bgsmtr_dask.select(fit, rule="bfdp")) > 0
