"""Synthetic cohorts, and the demonstration."""

from pathlib import Path
from typing import Unpack

import pandas as pd

import bgsmtr_dask
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.simulation.files import CohortDesign, write_cohort_files
from bgsmtr_dask.store.location import Location, PathLike, absolute_url
from bgsmtr_dask.store.tables import write_table


def simulate(
    directory: PathLike,
    *,
    subjects: int = 632,
    variants: int = 486,
    regions: int = 28,
    genes: int | None = None,
    causal: int | None = None,
    effect_sd: float = 0.3,
    seed: int = 0,
    format: str = "csv",
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> dict[str, Path]:
    """Write a synthetic cohort's files, and return their paths: `genotypes`, `phenotypes`, `genes`, `adjacency`
    and `truth`. Each keyword is the flag of `bgsmtr simulate` with that name."""
    design = CohortDesign(subjects, variants, regions, genes, causal, effect_sd, seed, format)
    with connect(cluster) as workers:
        files = write_cohort_files(_local_folder(directory), design, workers, force=force)
    log.info("Simulated %s subjects, %s variants and %d measures.", f"{subjects:,}", f"{variants:,}", 2 * regions)
    return files


def demo(
    directory: PathLike = "bgsmtr-demo", *, force: bool = False, **cluster: Unpack[ClusterOptions]
) -> pd.DataFrame:
    """Simulate a cohort of the paper's size, fit it, select and write a report, all within `directory`.

    Returns the selected pairs, with the true effect of each in the column `truth`.
    """
    from bgsmtr_dask.api.report import report  # `simulate` has no need of Matplotlib

    folder = _local_folder(directory)
    if Location(str(folder)).names() and not force:
        raise BgsmtrError(f"{folder} already exists and is not empty. Choose another folder, or add --force.")
    with connect(cluster):
        files = simulate(folder, format="plink", force=force)
        inputs = {name: files[name] for name in ("genotypes", "phenotypes", "genes", "adjacency")}
        bgsmtr_dask.ingest(folder / "cohort.zarr", **inputs, force=force)
        bgsmtr_dask.fit(folder / "cohort.zarr", folder / "fit.zarr", force=force)
        selected = bgsmtr_dask.select(folder / "fit.zarr")
        report(folder / "fit.zarr", folder / "report.html", force=force)
    truth = pd.read_csv(files["truth"]).rename(columns={"effect": "truth"})
    selected = selected.merge(truth, how="left", on=["variant", "phenotype"]).fillna({"truth": 0.0})
    write_table(selected, folder / "selected.csv", force=force)
    return selected


def _local_folder(directory: PathLike) -> Path:
    url = absolute_url(directory)
    if not Location(url).is_local:
        raise BgsmtrError(f"Simulated files go to a local folder, not to {url}. Name a folder.")
    return Path(url)
