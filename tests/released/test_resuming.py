"""Chains that a release began go on to the undisturbed result, or are refused. Two versions' draws never mix."""

import re

import pytest

import bgsmtr_dask
from tests.released.commands import run
from tests.released.likeness import READ, assert_gives_the_tables, assert_same_arrays, digests
from tests.released.releases import RELEASES, case_of, each_case, read

pytestmark = pytest.mark.usefixtures("worker")

EXACT = {"rtol": 0}


def refusal_of(command, folder):
    """The message with which the command is refused; None if it runs."""
    try:
        run(command, folder)
    except bgsmtr_dask.BgsmtrError as error:
        return str(error)
    return None


def assert_says_why(refusal, record):
    assert record["package_version"] != bgsmtr_dask.__version__, refusal
    for words in (record["package_version"], bgsmtr_dask.__version__, "--force"):
        assert words in refusal


@pytest.mark.parametrize("release", RELEASES)
def test_an_interrupted_fit_resumes_to_the_undisturbed_result_or_says_why_it_must_start_again(release, copied):
    case = case_of(release, read(release, "cases.json")["interrupted"])
    folder = copied(release, "interrupted.zarr", *case.needs)
    store, command = folder / "interrupted.zarr", case.command.replace(case.output, "interrupted.zarr")
    record, before = bgsmtr_dask.info(store), digests(store)
    assert (record["complete"], record["running"]) == (False, False)
    assert 0 < record["progress"]["chains"]["done"] < record["progress"]["chains"]["total"]
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="incomplete"):
        bgsmtr_dask.summary(store)

    if refusal := refusal_of(command, folder):
        assert_says_why(refusal, record)
        assert digests(store) == before
        run(f"{command} --force", folder)
    run(case.command, folder)
    assert_same_arrays(store, folder / case.output, EXACT)


@each_case(lambda case: case.name in ("gibbs-dense-spectral", "nonspatial-gibbs"), quick=["gibbs-dense-spectral"])
def test_more_draws_of_a_released_fit_equal_one_long_run_or_are_refused_with_the_fit_intact(case, released, copied):
    folder = copied(case.release, case.output, *case.needs)
    store, command = folder / case.output, re.sub(r"--draws \d+", "--draws 100", case.command)
    record, before = bgsmtr_dask.info(store), digests(store)
    assert record["settings"]["draws"] < 100

    if refusal := refusal_of(command, folder):
        assert_says_why(refusal, record)
        assert digests(store) == before
        assert_gives_the_tables(case, folder, released[case.release], READ)
    else:
        run(command.replace(case.output, "long.zarr"), folder)
        assert_same_arrays(store, folder / "long.zarr", EXACT)
