"""The commands as a user runs them."""

import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest
import typer

import bgsmtr_dask
from bgsmtr_dask.cli.main import app

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def folder(bgsmtr, tmp_path_factory):
    """A simulated cohort and its Gibbs fit, on the cluster that starts by itself."""
    path = tmp_path_factory.mktemp("commands")
    bgsmtr(
        "simulate", "data", "--subjects", 300, "--variants", 40, "--regions", 4, "--causal", 2, "--seed", 1, cwd=path
    )
    files = [part for name in ("genotypes", "phenotypes", "genes") for part in (f"--{name}", f"data/{name}.csv")]
    bgsmtr("ingest", "cohort", *files, cwd=path)
    fitted = bgsmtr("fit", "cohort", "fit", "--chains", 2, "--draws", 300, "--workers", 2, cwd=path)
    assert fitted.stdout == ""
    assert "(auto)" in fitted.stderr
    assert "R-hat" in fitted.stderr
    return path


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_the_selection_finds_the_causal_variants(bgsmtr, folder):
    bgsmtr("select", "fit", "-o", "selected.csv", cwd=folder)
    assert set(pd.read_csv(folder / "selected.csv").variant) >= set(pd.read_csv(folder / "data" / "truth.csv").variant)


def test_info_gives_the_contracts_keys(bgsmtr, folder):
    record = json.loads(bgsmtr("info", "fit", "--json", cwd=folder).stdout)
    expected = {"format_version": 2, "complete": True, "subjects": 300, "variants": 40, "phenotypes": 8}
    assert record.items() >= (expected | {"model": "spatial", "method": "gibbs"}).items()
    numbers = [record[key] for key in ("rho", "lambda2", "waic", "max_rhat", "min_ess_bulk")]
    assert min(*numbers, -record["elbo"], record["Sigma"][1][0], record["seconds"]["sampling"]) > 0
    assert "R-hat is at most" in bgsmtr("info", "fit", cwd=folder).stdout


def test_the_same_fit_again_does_nothing_and_another_is_refused(bgsmtr, folder):
    before = contents(folder / "fit")
    assert "already complete" in bgsmtr("fit", "cohort", "fit", "--chains", 2, "--draws", 300, cwd=folder).stderr
    assert "--force" in bgsmtr("fit", "cohort", "fit", "--method", "vb", status=2, cwd=folder).stderr
    assert "--rho must be" in bgsmtr("fit", "cohort", "fit", "--rho", 1, "--force", status=2, cwd=folder).stderr
    assert contents(folder / "fit") == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("summary", "fit", "-o", "data/truth.csv"), "already exists"),
        (("fit", "cohort", "data", "--force"), "never replaced"),
        (("fit", "fit", "other"), "is a fit, not a cohort"),
        (("select", "nowhere", "-o", "x.csv"), "does not exist"),
        (("demo", "data"), "not empty"),
    ],
)
def test_a_mistake_gives_status_2_and_changes_nothing(bgsmtr, folder, arguments, message):
    before = contents(folder)
    assert message in bgsmtr(*arguments, status=2, cwd=folder).stderr
    assert contents(folder) == before


def test_a_spatial_fit_without_pairs_is_refused(bgsmtr, small, tmp_path):
    bgsmtr_dask.from_arrays(small.counts, small.measures, phenotype_names=list("abcdef"), store=tmp_path / "cohort")
    assert "--model nonspatial" in bgsmtr("fit", "cohort", "fit", status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "fit").exists()


def test_the_other_commands_print_and_write_their_tables(bgsmtr, folder):
    assert (
        len(bgsmtr("tune", "cohort", "grid", "--rho", "0.5,0.8", "--lambda2", "1e3", cwd=folder).stdout.splitlines())
        == 3
    )
    bgsmtr("fit", "cohort", "vb", "--method", "vb", cwd=folder)
    assert "shared_with_vb" in bgsmtr("compare", "fit", "vb", cwd=folder).stdout
    bgsmtr("calibrate", "vb", "-o", "fdr.csv", "--permutations", 20, cwd=folder)
    assert pd.read_csv(folder / "fdr.csv").recommended.sum() == 1
    bgsmtr("predict", "fit", "--genotypes", "data/genotypes.csv", "-o", "predicted.csv", cwd=folder)
    predicted, observed = (
        pd.read_csv(folder / name, index_col="subject") for name in ("predicted.csv", "data/phenotypes.csv")
    )
    assert predicted.corrwith(observed).mean() > 0.2
    size = "--subjects", 50, "--variants", 10, "--regions", 2, "--replicates", 3, "--methods", "vb,marginal,sparse"
    assert bgsmtr("study", "estimation", "study", *size, cwd=folder).stdout.count("±") == 15


@pytest.mark.parametrize("name", sorted(set(COMMANDS) - {"info"}))
def test_a_command_and_its_function_have_the_same_defaults(name):
    """Lists are written as text on the command line, so values are compared as numbers where they are any."""

    def plain(value):
        parts = value.split(",") if isinstance(value, str) else value if isinstance(value, tuple | list) else [value]
        return [
            float(part) if str(part).replace(".", "").replace("e", "").isdigit() else part for part in parts if part
        ]

    function = getattr(bgsmtr_dask, name)
    keywords = inspect.signature(
        sys.modules["bgsmtr_dask.api.report"].report if name == "report" else function
    ).parameters
    flags = {option.name: option.default for option in COMMANDS[name].params if not option.required}
    for keyword, parameter in keywords.items():
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is not parameter.empty:
            assert plain(flags[keyword]) == plain(parameter.default), keyword


def test_help_loads_no_numerical_library():
    code = "import sys, bgsmtr_dask.cli.main; sys.exit(bool({'numpy', 'pandas', 'distributed'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_demo_shows_its_selection_beside_the_truth(bgsmtr, tmp_path):
    done = bgsmtr("demo", cwd=tmp_path)
    assert "8 of the 8 causal variants, and none of the sets is false" in done.stdout
    assert "larger on the left in 9 of its 9 regions" in done.stdout
    assert "Warning" not in done.stderr
    assert len(bgsmtr_dask.select(tmp_path / "bgsmtr-demo" / "fit.zarr"))
    assert (pd.read_csv(tmp_path / "bgsmtr-demo" / "selected.csv").truth != 0).mean() > 0.9
    assert "<h1" in (tmp_path / "bgsmtr-demo" / "report.html").read_text()
