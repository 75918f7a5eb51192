"""One whole run by the command, and what it wrote."""

import html
import inspect
import re
from types import SimpleNamespace

import pandas as pd
import pytest
import typer.main

import bgsmtr_dask as bg
from bgsmtr_dask.cli.main import app
from tests.released.interface import signature


@pytest.fixture(scope="module")
def done(files, bgsmtr, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("private-folder")
    flags = [word for name, value in files.items() for word in (f"--{name}", value)]
    process = bgsmtr("run", "results", *flags, "--scheduler", client.scheduler.address, cwd=folder)
    page = (folder / "results/report.html").read_text()
    return SimpleNamespace(folder=folder / "results", out=process.stdout, err=process.stderr, page=page)


def test_it_finds_the_causal_variants_and_names_them_at_the_end(done, files):
    causal = set(pd.read_csv(files["genotypes"].with_name("truth.csv"))["variant"])
    sets = pd.read_csv(done.folder / "credible_sets.csv")
    assert causal <= set(sets["variant"])
    assert sets["credible_set"].nunique() == len(causal)
    assert all(lead in done.out for lead in sets.drop_duplicates("credible_set")["variant"])
    assert re.findall(r"Step (\d) of 6", done.err) == list("123456")


def test_the_report_opens_with_the_closing_lines(done):
    header = done.page.partition("<header>")[2].partition("<nav")[0]
    shown = [html.unescape(line) for _, line in re.findall(r"<(h2|li)>(.*?)</\1>", header)]
    printed = [" ".join(line.split()) for line in re.split(r"\n  - |\n(?=\S)", done.out.strip())]
    printed.remove("Open results/report.html first.")
    assert shown == printed
    assert "Why the models differ" in done.page
    assert not re.search(r"subject\d|private-folder", re.sub(r'src="[^"]*"', "", done.page))


def test_it_points_to_every_table_that_it_wrote_and_to_no_other(done):
    assert set(re.findall(r"\w+\.csv", done.out.partition("Where to look")[2])) == {
        path.name for path in done.folder.glob("*.csv")
    }


@pytest.mark.parametrize(
    ("name", "store", "by"),
    [
        ("variants", "marginal", "variant"),
        ("loci", "marginal", "locus"),
        ("credible_sets", "sparse", "set"),
        ("spatial_regions", "spatial", "region"),
        ("sparse_selected", "sparse", None),
        ("spatial_selected", "spatial", None),
    ],
)
def test_a_table_is_what_its_command_writes(done, name, store, by, tmp_path):
    fit, output = done.folder / f"{store}.zarr", tmp_path / "table.csv"
    bg.summary(fit, output, by=by) if by else bg.select(fit, output)
    assert output.read_text() == (done.folder / f"{name}.csv").read_text()


def test_a_sets_effects_are_near_the_truth_and_agree_by_measure_and_by_region(done, files):
    effects, regions = (pd.read_csv(done.folder / f"set_{name}.csv") for name in ("effects", "regions"))
    known = effects.merge(pd.read_csv(files["genotypes"].with_name("truth.csv")))
    assert len(known) == len(effects)
    assert ((known["mean"] - known["effect"]).abs() < 4 * known["sd"]).all()
    left, right = effects["mean"].to_numpy().reshape(-1, 2).T
    assert regions["mean"].to_numpy() == pytest.approx((left + right) / 2, abs=1e-5)
    assert regions["asymmetry_mean"].to_numpy() == pytest.approx(left - right, abs=1e-5)


def test_the_scans_regions_are_those_of_every_lead(done):
    table = pd.read_csv(done.folder / "scan_regions.csv")
    leads = {
        *pd.read_csv(done.folder / "loci.csv")["lead_variant"],
        *pd.read_csv(done.folder / "set_effects.csv")["variant"],
    }
    whole = bg.summary(done.folder / "marginal.zarr", by="region")
    assert set(table["variant"]) == leads
    assert table["asymmetry_mean"].to_numpy() == pytest.approx(whole[whole["variant"].isin(leads)]["asymmetry_mean"])


def test_it_takes_every_keyword_and_flag_of_ingest():
    assert set(signature(bg.ingest)) - {"cohort"} <= set(signature(bg.run))
    assert set(signature(bg.run)) - set(inspect.signature(bg.run).parameters) <= set(signature(bg.ingest))
    commands = typer.main.get_command(app).commands
    flags = {name: {each.name for each in commands[name].params} for name in ("ingest", "run")}
    assert flags["run"] - flags["ingest"] == {"folder", "spatial", "draws", "seed", "alpha"}
    assert flags["ingest"] - flags["run"] == {"cohort"}


def test_a_dry_run_writes_nothing_and_a_misspelt_keyword_is_refused(files, tmp_path, capsys):
    assert bg.run(tmp_path / "results", **files, dry_run=True, kinship="none") == {}
    assert "Left_region1" in capsys.readouterr().out
    with pytest.raises(TypeError, match="covariate"):
        bg.run(tmp_path / "results", **files, covariate="age.csv")
    assert not list(tmp_path.iterdir())
