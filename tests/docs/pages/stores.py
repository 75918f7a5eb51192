import numpy as np
import pandas as pd


def prepare(folder):
    subjects = pd.read_csv(folder / "demographics.csv", index_col="subject").index
    columns = [f"{side}_{region}_area" for side in ("lh", "rh") for region in ("cuneus", "insula")]
    areas = np.random.default_rng(0).normal(2000, 200, (len(subjects), len(columns)))
    pd.DataFrame(areas.round(), subjects, columns).to_csv(folder / "area.csv")
