import csv

import numpy as np
import pandas as pd
from bed_reader import open_bed

NOT_RUN = {"fit <- sp_bgsmtr(": "It is the call of the R package, which the page translates."}


def prepare(folder):
    """R's three matrices, as `write.csv` saves them."""
    regions = ["cuneus", "lingual", "pericalcarine"]
    with open_bed(folder / "study.bed") as bed:
        x = pd.DataFrame(bed.read(dtype="int8"), bed.iid, bed.sid).T
    sides = [pd.read_csv(folder / f"{side}.aparc.tsv", sep="\t", index_col=0) for side in ("lh", "rh")]
    y = pd.concat(sides, axis=1).T.loc[[f"{side}_{region}_thickness" for region in regions for side in ("lh", "rh")]]
    a = pd.DataFrame(1 - np.eye(len(regions)), regions, regions)
    for name, matrix in {"X": x, "Y": y, "A": a}.items():
        matrix.to_csv(folder / f"{name}.csv", quoting=csv.QUOTE_NONNUMERIC)
