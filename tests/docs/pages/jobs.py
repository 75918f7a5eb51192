import shutil

import pandas as pd

from tests.docs.example import write_study

TWINS = 100


def prepare(folder):
    """Twins with their pedigree; and the same subjects again, as new ones."""
    write_study(folder, twins=TWINS)
    twins = pd.read_csv(folder / "demographics.csv")[["subject"]].head(2 * TWINS)
    twins.assign(family=twins.index // 2, zygosity="MZ").to_csv(folder / "pedigree.csv", index=False)
    for ending in ("bed", "bim", "fam"):
        shutil.copy(folder / f"study.{ending}", folder / f"new.{ending}")
    shutil.copy(folder / "demographics.csv", folder / "new.csv")
