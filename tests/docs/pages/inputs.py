import pandas as pd


def prepare(folder):
    """A table with two visits of each subject, which differ."""
    sides = [pd.read_csv(folder / f"{side}.aparc.tsv", sep="\t", index_col=0) for side in ("lh", "rh")]
    baseline = pd.concat(sides, axis=1).rename_axis("subject")
    visits = [baseline.assign(visit="baseline"), (baseline - 0.01).round(3).assign(visit="year2")]
    pd.concat(visits).to_csv(folder / "visits.csv")
