"""A run in a folder that an earlier one used: what is done again, what is kept, and what is refused."""

import random
import shutil
import subprocess
import sys
from contextlib import suppress
from itertools import count

import pandas as pd
import pytest

import bgsmtr_dask as bg
from bgsmtr_dask.pipeline.folder import Folder, holding
from bgsmtr_dask.store.location import Location

pytestmark = pytest.mark.usefixtures("no_figures")
SPATIAL = {"spatial.zarr", "spatial_selected.csv", "spatial_regions.csv"}


def stamps(folder):
    files = {path.name: path / "zarr.json" if path.is_dir() else path for path in folder.glob("[!.]*")}
    return {name: (path.stat().st_ino, path.stat().st_mtime_ns) for name, path in files.items() if path.exists()}


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


@pytest.fixture(scope="module")
def first():
    """The folder of the first run, once a test has made it."""
    return []


@pytest.fixture
def folder(files, first, tmp_path, tmp_path_factory):
    """A copy of it, so every test also shows that a folder can move."""
    if not first:
        bg.run(made := tmp_path_factory.mktemp("first"), **files)
        first.append(made)
    return shutil.copytree(first[0], tmp_path / "results")


def redone(folder, **keywords):
    before = stamps(folder)
    bg.run(folder, **keywords)
    after = stamps(folder)
    return {name for name in before | after if before.get(name) != after.get(name)}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"workers": 1}, set()),
        ({"alpha": 0.01}, {"sparse_selected.csv", "spatial_selected.csv", "report.html"}),
        ({"draws": 60}, SPATIAL | {"report.html"}),
        ({"seed": 1}, SPATIAL | {"report.html"}),
        ({"spatial": "loci"}, SPATIAL | {"report.html"}),
        ({"atlas": "none"}, {"report.html"}),
    ],
    ids=["workers", "alpha", "draws", "seed", "spatial", "atlas"],
)
def test_a_keyword_redoes_just_what_it_affects(folder, files, change, expected, capsys):
    capsys.readouterr()
    assert redone(folder, **files | change) == expected
    assert "What was found" in capsys.readouterr().out


def test_an_input_counts_by_its_content_and_leaves_nothing_of_the_old_results(folder, files, tmp_path):
    copy = shutil.copy(files["phenotypes"], tmp_path / "renamed.csv")
    assert not redone(folder, **files | {"phenotypes": copy})
    pd.read_csv(copy)[:-5].to_csv(copy, index=False)
    assert redone(folder, **files | {"phenotypes": copy}) == set(stamps(folder))
    bg.run(tmp_path / "fresh", **files | {"phenotypes": copy})
    assert tables(folder) == tables(tmp_path / "fresh")


def test_what_was_deleted_is_made_again(folder, files):
    before = tables(folder)
    (folder / "loci.csv").unlink()
    shutil.rmtree(folder / "sparse.zarr")
    assert redone(folder, **files) == {"loci.csv", "sparse.zarr"}
    assert tables(folder) == before


def test_outputs_that_no_longer_belong_go_but_the_users_own_files_stay(folder, files):
    for own in ("notes.txt", "spatial.zarr/notes.txt"):
        (folder / own).write_text("mine")
    paths = bg.run(folder, **files, spatial="none")
    assert "spatial" not in paths
    assert not SPATIAL & set(stamps(folder))
    assert [path.name for path in (folder / "spatial.zarr").iterdir()] == ["notes.txt"]
    assert (folder / "notes.txt").read_text() == "mine"
    assert "--spatial none" in (folder / "report.html").read_text()


def test_an_edited_table_is_kept_while_it_holds_and_never_replaced_unasked(folder, files):
    (folder / "sparse_selected.csv").write_text("my notes")
    assert not redone(folder, **files)
    before = tables(folder)
    with pytest.raises(bg.BgsmtrError, match=r"sparse_selected\.csv is out of date, but it was edited"):
        bg.run(folder, **files, alpha=0.01)
    assert tables(folder) == before
    assert redone(folder, **files, force=True) == set(stamps(folder))


def test_a_store_that_another_command_wrote_is_not_replaced(folder, files):
    bg.fit(folder / "cohort.zarr", folder / "spatial.zarr", method="vb", force=True)
    with pytest.raises(bg.BgsmtrError, match=r"spatial\.zarr already exists"):
        bg.run(folder, **files)
    bg.run(folder, **files, spatial="none")
    assert bg.info(folder / "spatial.zarr")["method"] == "vb"


def test_anothers_store_of_the_same_job_is_used_and_never_becomes_the_runs_own(files, tmp_path):
    bg.ingest(tmp_path / "cohort.zarr", **{name: files[name] for name in files.keys() - {"draws"}})
    bg.fit(tmp_path / "cohort.zarr", tmp_path / "spatial.zarr", draws=files["draws"], waic=True)
    before = stamps(tmp_path)
    bg.run(tmp_path, **files)
    bg.run(tmp_path, **files, spatial="none")
    with pytest.raises(bg.BgsmtrError, match=r"cohort\.zarr already exists"):
        bg.run(tmp_path, **files, maf=0.1)
    assert before.items() <= stamps(tmp_path).items()


def test_a_bad_input_or_keyword_changes_nothing(folder, files, tmp_path):
    before = stamps(folder)
    for change, message in (
        ({"phenotypes": tmp_path / "absent.csv"}, "does not exist"),
        ({"adjust": "height"}, "height"),
        ({"atlas": tmp_path / "absent.annot"}, "absent.annot"),
        ({"atlas": "desikan-killiany"}, "Desikan"),
        ({"alpha": 5}, "--alpha"),
        ({"draws": 1}, "--draws"),
        ({"spatial": "some"}, "--spatial"),
    ):
        with pytest.raises(bg.BgsmtrError, match=message):
            bg.run(folder, **files | change)
    assert stamps(folder) == before
    assert not redone(folder, **files)


def test_a_place_with_anothers_files_is_refused_before_any_work(files, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(bg.BgsmtrError, match="no run wrote it"):
        bg.run(tmp_path, **files)
    with pytest.raises(bg.BgsmtrError, match="is a file"):
        bg.run(tmp_path / "report.html", **files)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_an_input_is_never_written_over(files, tmp_path):
    (tmp_path / "variants.csv").write_text("snp01\nsnp02\n")
    with pytest.raises(bg.BgsmtrError, match=r"variants\.csv is an input"):
        bg.run(tmp_path, **files, extract=[tmp_path / "variants.csv"], force=True)


def test_the_tables_of_another_cohort_are_gone_before_the_fits_begin(folder, files, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.pipeline.steps.Fitting", None)
    with pytest.raises(AttributeError):
        bg.run(folder, **files, maf=0.1)
    assert all(name.endswith(".zarr") for name in stamps(folder))


def test_force_leaves_no_table_of_a_run_whose_ledger_is_lost(folder, files):
    shutil.rmtree(folder / ".run")
    bg.run(folder, **files, spatial="none", force=True)
    assert not SPATIAL & set(tables(folder))
    assert not redone(folder, **files, spatial="none")


def test_two_runs_do_not_share_a_folder(folder, files):
    with holding(Location(str(folder)), force=False), pytest.raises(bg.BgsmtrError, match="another run"):
        bg.run(folder, **files)


def test_a_run_that_is_stopped_again_and_again_ends_as_one_that_was_not(folder, files, tmp_path, monkeypatch):
    """It is stopped as it first reaches each state of its ledger, on the way from one analysis to another."""
    changed, save, seen = files | {"maf": 0.1}, Folder._save, set()
    bg.run(tmp_path / "fresh", **changed)
    old, new = tables(folder), tables(tmp_path / "fresh")

    def stopping(self):
        if (state := repr(self.ledger)) not in seen:
            seen.add(state)
            raise KeyboardInterrupt
        save(self)

    monkeypatch.setattr(Folder, "_save", stopping)
    for stops in count():
        try:
            bg.run(folder, **changed)
            break
        except KeyboardInterrupt:
            now = tables(folder).items()
            assert now <= old.items() or now <= new.items()
            assert stops < 100
    assert stops > 20
    assert tables(folder) == new != old


@pytest.mark.slow
def test_a_run_that_is_killed_at_random_ends_as_one_that_was_not(tmp_path):
    """Its cohort needs a mixed model, so the kills also meet the cohort's replacement."""
    made = bg.simulate(tmp_path, subjects=300, variants=6000, regions=3, siblings=120, causal=3, format="plink")
    files = {name: made[name] for name in ("genotypes", "phenotypes")}
    bg.run(tmp_path / "whole", **files)
    flags = [f"--{name}={path}" for name, path in files.items()]
    command, rng = [sys.executable, "-m", "bgsmtr_dask", "run", tmp_path / "killed", *flags], random.Random(0)
    for kills in count():
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            said = process.stderr.readline()
            with suppress(subprocess.TimeoutExpired):
                process.wait(rng.uniform(0.2, 0.6) * 1.4**kills)
                assert process.returncode == 0, said + process.stderr.read()
                break
            process.kill()
    assert kills >= 5
    assert "heritability.csv" in tables(tmp_path / "whole")
    assert tables(tmp_path / "killed") == tables(tmp_path / "whole")
