"""`run` with no flag but the files, on real thickness and real genotypes with one effect on the left temporal lobe.

Each replicate deals the brains to the genomes anew, and picks another variant. It needs ../shared.
"""

import argparse
import contextlib
import io
import logging
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import row

import bgsmtr_dask as bg
from bgsmtr_dask.analysis.regions import larger_side

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
from tests.pipeline.test_real_data import TEMPORAL, with_a_left_temporal_effect  # noqa: E402


def replicate(source: str, seed: int, size: float) -> list[int]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        files, variant = with_a_left_temporal_effect(ROOT.parent / "shared", source, Path(folder), seed, size)
        paths = bg.run(Path(folder, "run"), **files)
        sets = pd.read_csv(paths["credible_sets"])
        regions = bg.summary(paths["sparse"], by="region")
    regions = regions[regions["variant"] == variant]
    is_temporal, sides = regions["region"].str.removesuffix("_thickness").isin(TEMPORAL), larger_side(regions)
    found = int(variant in set(sets["variant"]))
    counts = (sides[is_temporal] == "left"), (sides[is_temporal] == "right"), (sides[~is_temporal] != "")
    return [found, sets["credible_set"].nunique() - found, *(int(each.sum()) for each in counts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--size", type=float, default=0.3, help="the effect of an allele, in SDs of each measure")
    arguments = parser.parse_args()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    row(
        "brains",
        "variant found",
        "false sets",
        "most in one run",
        "said left",
        "said right",
        "others called",
        heading=True,
    )
    for source in ("abide", "ixi"):
        runs = pd.DataFrame([replicate(source, seed, arguments.size) for seed in range(1, arguments.replicates + 1)])
        found, false, left, right, others = runs.sum()
        temporal, other = len(TEMPORAL) * len(runs), (34 - len(TEMPORAL)) * len(runs)
        row(
            source,
            f"{found} of {len(runs)}",
            false,
            runs[1].max(),
            f"{left} of {temporal}",
            right,
            f"{others} of {other}",
        )


if __name__ == "__main__":
    main()
