"""The demonstration: a run on a simulated cohort, held against the truth."""

from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from bgsmtr_dask.analysis.regions import larger_side
from bgsmtr_dask.api.results import select
from bgsmtr_dask.api.simulate import local_folder
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log, silenced
from bgsmtr_dask.pipeline.run import run
from bgsmtr_dask.simulation.demonstration import DESIGN, MEASURES, ONE_SIDED
from bgsmtr_dask.simulation.files import write_cohort_files
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import is_finished, remove_store
from bgsmtr_dask.store.location import Location, PathLike
from bgsmtr_dask.store.record import Job, read_record
from bgsmtr_dask.store.tables import check_output, output_file, write_table
from bgsmtr_dask.words import counted

_UNFINISHED = ".unfinished-demo"
# Programs know the demonstration's spatial fit by this name too.
_FIT = "fit.zarr"


def demo(
    directory: PathLike = "bgsmtr-demo", *, force: bool = False, **cluster: Unpack[ClusterOptions]
) -> pd.DataFrame:
    """Simulate a cohort with known effects, analyse it with `run`, and print how much of the truth was found.

    The cohort has FreeSurfer's regions, 200 pairs of siblings among its 800 subjects, and eight causal variants, of
    which one acts on the left side alone.

    Parameters
    ----------
    directory : path
        The local folder for the simulated files and for all that `run` writes. The spatial fit is also there as
        fit.zarr, and its selection as selected.csv.
    force : bool
        Write to the folder even if it is not empty, and replace an earlier demonstration.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame
        The pairs that the spatial model selects, with the true effect of each in the column `truth`.

    Examples
    --------
    >>> import bgsmtr_dask as bg
    >>> selected = bg.demo("demo")  # doctest: +ELLIPSIS
    <BLANKLINE>
    What was found
    ...
    >>> bool((selected["truth"] != 0).mean() > 0.8)
    True
    """
    folder = local_folder(directory)
    place = Location(str(folder))
    force = force or place.exists(_UNFINISHED)  # so that the same command again finishes a demo that was stopped
    if place.names() and not force:
        raise BgsmtrError(f"{folder} already exists and is not empty. Choose another folder, or add --force.")
    for name in ("report.html", "selected.csv"):
        check_output(folder / name, force=force)
    for name, kind in (("cohort.zarr", "cohort"), (_FIT, "fit")):
        is_finished(folder / name, Job(kind, {}, {}), force=True)  # refuses what --force may not replace
    with connect(cluster) as workers:
        with output_file(folder / _UNFINISHED, force=True):
            pass
        files = write_cohort_files(folder, DESIGN, MEASURES, workers, force=force)
        log.info("Simulated a cohort with %s in %s.", counted(DESIGN.causal or 0, "causal variant"), directory)
        inputs: dict[str, Any] = {name: files[name] for name in files.keys() - {"truth", "pedigree"}}
        paths = run(directory, **inputs, kinship=files["pedigree"], force=force)
        with silenced():
            selected = select(paths["spatial"])
    _link(Store(paths["spatial"]), Store(str(folder / _FIT)))
    truth = pd.read_csv(files["truth"]).rename(columns={"effect": "truth"})
    selected = selected.merge(truth.drop(columns="kind"), how="left", on=["variant", "phenotype"])
    write_table(selected := selected.fillna({"truth": 0.0}), folder / "selected.csv", force=force)
    print("\nAgainst the truth", *_score(truth, selected, folder), sep="\n", flush=True)
    place.remove(_UNFINISHED)
    return selected


def _link(store: Store, other: Store) -> None:
    """Give a store a second name. The record goes last, so that half of it is never taken for a whole."""
    if read_record(other):
        remove_store(other.url)
    store.copy_to(other, [file for file in store.files("") if file != "zarr.json" and not other.exists(file)])
    other.write_json("zarr.json", store.read_json("zarr.json"))


def _score(truth: pd.DataFrame, selected: pd.DataFrame, folder: Path) -> list[str]:
    sets, effects, regions = (
        pd.read_csv(folder / f"{name}.csv") for name in ("credible_sets", "set_effects", "set_regions")
    )
    rows, sides = [], ""
    for (variant, kind), own in truth.groupby(["variant", "kind"]):
        number = sets["credible_set"][sets["variant"] == variant].min()
        clear = effects[(effects["credible_set"] == number) & (effects["lower"] * effects["upper"] > 0)]
        right = int(clear["phenotype"].isin(own["phenotype"]).sum())
        rows.append(
            [variant, kind, "none" if pd.isna(number) else number, f"{right} of {len(own)}", len(clear) - right]
        )
        if kind == ONE_SIDED:
            called = regions[regions["credible_set"] == number]
            is_true = called["region"].isin(own["phenotype"].str.removeprefix("lh_")) & (larger_side(called) == "left")
            sides = (
                f"The one-sided effect is larger on the left in {is_true.sum()} of its {len(own)} regions, and is "
                f"called unequal in {((larger_side(called) != '') & ~is_true).sum()} of the other {(~is_true).sum()}."
            )
    table = pd.DataFrame(rows, columns=["variant", "acts on", "credible set", "measures found", "false ones"])
    hits = sets[sets["variant"].isin(truth["variant"])]
    false = sets["credible_set"].nunique() - hits["credible_set"].nunique()
    lines = [
        *table.to_string(index=False).splitlines(),
        f"The credible sets hold {hits['variant'].nunique()} of the {len(table)} causal variants, and "
        f"{false or 'none'} of the sets {'are' if false > 1 else 'is'} false.",
        sides,
        f"Of the spatial model's {len(selected):,} selected pairs, {(selected['truth'] != 0).sum():,} are true.",
    ]
    return [f"  {line}" for line in lines]
