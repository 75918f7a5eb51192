import inspect

import typer

import bgsmtr_dask
from bgsmtr_dask.cli.main import app
from bgsmtr_dask.cluster.connection import ClusterOptions
from tests.cohort.study import Study


def test_every_keyword_is_a_flag():
    flags = {parameter.name for parameter in typer.main.get_command(app).commands["ingest"].params}
    keywords = set(inspect.signature(bgsmtr_dask.ingest).parameters) - {"cluster"}
    assert flags == keywords | set(ClusterOptions.__annotations__)


def test_ingest_ends_with_the_account_that_info_shows(bgsmtr, tmp_path):
    study = Study.of(tmp_path)
    study.file("lh.csv", study.measures.filter(like="lh").assign(age=range(24), sex=["F", "M"] * 12)[1:])
    study.file("rh.csv", study.measures.filter(like="rh"))
    files = "--genotypes", "*.bed", "--phenotypes", "lh.csv", "--phenotypes", "rh.csv", "--adjust", "sex"
    done = bgsmtr("ingest", "cohort", *files, "--measures", "*_a", "--adjust", "age", "--missing", "-1", cwd=tmp_path)
    assert done.stdout == ""
    assert done.stderr.endswith("The cohort has 23 subjects, 6 variants and 2 measures (1 pair).\n")
    assert all(words in done.stderr for words in ("lh.csv: S0.", "sex: categorical", "age: numeric"))
    assert done.stderr in bgsmtr("info", tmp_path / "cohort").stdout


def test_bad_input_exits_with_2_and_writes_nothing(bgsmtr, tmp_path):
    study = Study.of(tmp_path)
    study.file("g.bed", (tmp_path / "g.bed").read_bytes()[:-1])
    done = bgsmtr("ingest", "cohort", "--genotypes", "g.bed", "--phenotypes", "m.csv", cwd=tmp_path, status=2)
    assert "g.bed has 38 bytes" in done.stderr
    assert "truncated" in done.stderr
    assert not (tmp_path / "cohort").exists()
