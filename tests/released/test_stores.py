"""What a release wrote, every later version reads."""

import json

import pandas as pd
import zarr

from tests.released.commands import run
from tests.released.likeness import READ, arrays, assert_gives_the_tables, assert_keeps, assert_same_table, digests
from tests.released.likeness import assert_same_values as assert_same
from tests.released.releases import each_case

each_store = each_case(lambda case: case.is_store)


@each_store
def test_a_released_store_opens_whole(case, released):
    store = released[case.release] / case.output
    loaded = arrays(store)
    nodes = {path.parent.relative_to(store): json.loads(path.read_text()) for path in store.rglob("zarr.json")}
    on_disk = [path for path, node in nodes.items() if node["node_type"] == "array" and path.parts[0] != "_work"]
    assert len(on_disk) > 5
    for path in on_disk:
        assert_same(loaded[path.as_posix()], zarr.open_array(store / path, mode="r")[...], str(path), READ)


@each_store
def test_info_keeps_every_key_and_value_of_a_released_store(case, released):
    folder = released[case.release]
    found = json.loads(run(f"info {case.output} --json", folder).printed)
    wanted = json.loads((folder / "info" / f"{case.name}.json").read_text())
    if wanted.get("waic"):  # the line on the criteria now leads with LOO, and says that it is the earlier kind
        assert all(f"{wanted[name]:,.1f}" in found["account"][-1] for name in ("waic", "loo"))
        wanted["account"][-1] = found["account"][-1]
    assert_keeps(found, wanted, {"rtol": 0})


@each_case(lambda case: case.tables)
def test_a_released_fit_or_calibration_gives_the_released_tables(case, released, copied):
    assert_gives_the_tables(case, copied(case.release, case.output, *case.needs), released[case.release], READ)


@each_case(lambda case: case.verb == "compare")
def test_released_fits_compare_as_they_did(case, released, copied):
    folder = copied(case.release, *case.needs)
    run(case.command, folder)
    assert_same_table(folder / case.output, released[case.release] / case.output, READ)


@each_case(lambda case: case.name == "vb-dense")
def test_a_released_fit_beside_a_new_one_is_scored_anew_and_keeps_its_own_loo(case, released, copied):
    folder = copied(case.release, case.output, *case.needs)
    before = digests(folder / case.output)
    run(case.command.replace(case.output, "new.zarr"), folder)
    assert "computed anew" in run(f"compare {case.output} new.zarr -o both.csv", folder).logged
    table, stored = pd.read_csv(folder / "both.csv"), json.loads(run(f"info {case.output} --json", folder).printed)
    assert abs(table["loo"][0] - table["loo"][1]) < 1e-3 < abs(table["loo"][0] - stored["loo"])
    assert table["loo_diff"].max() < 1e-3
    assert digests(folder / case.output) == before


@each_store
def test_the_same_command_again_finds_a_released_store_complete_and_changes_no_byte(case, released, copied):
    folder = copied(case.release, case.output, *case.needs)
    before = digests(folder)
    said = run(case.command, folder)
    assert "is already complete" in said.logged
    assert said.printed == (released[case.release] / "printed" / f"{case.name}.txt").read_text()
    assert digests(folder) == before


@each_case(lambda case: case.verb not in ("ingest", "compare"), quick=("calibration-sparse", "grid-vb", "study-fdr"))
def test_a_report_is_made_of_what_a_release_wrote(case, copied):
    folder = copied(case.release, case.output, *case.needs)
    subject = case.output
    if case.verb == "calibrate":
        alpha, scope = pd.read_csv(folder / case.output).loc[0, ["alpha", "scope"]]
        subject = f"{case.needs[-1]} --with {case.output} --alpha {alpha} --scope {scope}"
    run(f"report {subject} -o report.html", folder)
    page = (folder / "report.html").read_text()
    assert "<figure" in page
    assert page.rstrip().endswith("</html>")
