import numpy as np
import pandas as pd


def prepare(folder):
    """Some subjects lack a measure."""
    left = pd.read_csv(folder / "lh.aparc.tsv", sep="\t", index_col=0)
    left.mask(np.random.default_rng(0).random(left.shape) < 0.01).to_csv(folder / "lh.aparc.tsv", sep="\t")
