"""Runs with no flag but the files, on real brains, real genomes and real mice."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from PIL import Image

import bgsmtr_dask as bg

pytestmark = pytest.mark.slow
TEMPORAL = (
    *("superiortemporal", "middletemporal", "inferiortemporal", "bankssts", "fusiform", "transversetemporal"),
    *("entorhinal", "temporalpole", "parahippocampal"),
)


def real_brains(shared, source):
    """Thickness, and the covariates of the same people."""
    if source == "ixi":
        names = ("IXI_aparc_thickness.csv", "IXI_age_gender.csv")
        brains, covariates = (pd.read_csv(shared / "data/ixi" / name, index_col=0) for name in names)
        brains, covariates = (table[~table.index.duplicated()] for table in (brains, covariates[["age", "sex"]]))
    else:
        folder = shared / "data/abide"
        sides = [
            pd.read_csv(folder / f"{side}.aparc_table_thickness.tsv", sep="\t", index_col=0) for side in ("lh", "rh")
        ]
        brains = pd.concat(sides, axis=1)
        covariates = pd.read_csv(folder / "Phenotypic_V1_0b_preprocessed1.csv", index_col="FILE_ID")
        covariates = covariates.drop("no_filename")[["AGE_AT_SCAN", "SEX", "SITE_ID"]]
    return brains.filter(like="_thickness"), covariates.reindex(brains.index)


def with_a_left_temporal_effect(shared, source, folder, seed, size=0.4):
    """Gives the brains to genomes at random, and adds `size` SDs for each allele. Returns the files and the variant."""
    rng, genotypes = np.random.default_rng(seed), shared / "data/populations/1000g.bed"
    brains, covariates = real_brains(shared, source)
    with open_bed(genotypes) as bed:
        rows = rng.permutation(bed.iid_count)[: len(brains)]
        counts = bed.read(np.s_[rows, :])
        causal = rng.choice(np.flatnonzero(counts.std(axis=0) > 0.5))
        variant, subjects = bed.sid[causal], pd.Index(bed.iid[rows], name="IID")
    for region in TEMPORAL:
        column = brains[f"lh_{region}_thickness"]
        brains[column.name] = column + size * column[column > 0].std() * counts[:, causal] * (column > 0)
    brains.set_axis(subjects).round(4).to_csv(folder / "thickness.csv")
    covariates.set_axis(subjects).to_csv(folder / "covariates.csv")
    return {
        "genotypes": genotypes,
        "phenotypes": folder / "thickness.csv",
        "covariates": folder / "covariates.csv",
    }, variant


def first_picture(report):
    encoded = re.search(r"image/webp;base64,([^\"]+)", report.read_text())[1]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")).astype(int)


def deep_red(image):
    """Where those pixels are, above the key, as shares of the height and of the width."""
    rows, columns = np.nonzero((image[..., 0] - image[..., 2] > 90)[: int(0.8 * len(image))])
    return rows / image.shape[0], columns / image.shape[1]


@pytest.mark.parametrize("source", ["abide", "ixi"])
def test_an_effect_on_the_left_temporal_lobe_is_found_and_said_to_be_left(shared, source, tmp_path, capsys):
    files, variant = with_a_left_temporal_effect(shared, source, tmp_path, 0)
    paths = bg.run(tmp_path / "run", **files)
    sets = pd.read_csv(paths["credible_sets"])
    assert variant in set(sets["variant"])
    assert sets["credible_set"].nunique() <= 2
    assert "The effect is larger on the left in" in " ".join(capsys.readouterr().out.split())
    rows, columns = deep_red(first_picture(tmp_path / "run/report.html"))
    assert len(rows) > 5000
    assert (columns < 0.5).all()
    # In the left hemisphere's view from the side, at the top left, the temporal lobe is the lower half.
    assert np.quantile(rows[(columns < 0.38) & (rows < 0.42)], 0.05) > 0.22
    for fit in ("sparse", "spatial"):
        regions = bg.summary(paths[fit], by="region").query("variant == @variant")
        is_temporal = regions["region"].str.removesuffix("_thickness").isin(TEMPORAL)
        assert (regions["asymmetry_mean"][is_temporal] > 0).all()
        assert (regions["asymmetry_lower"][is_temporal] > 0).mean() > 0.5
        # Five of these 25 would be called once in 140 runs, at 5% each.
        assert (regions["asymmetry_lower"] * regions["asymmetry_upper"] > 0)[~is_temporal].sum() < 5


def test_the_mice_give_their_known_loci(shared, tmp_path, capsys):
    mice = shared / "data/mice"
    paths = bg.run(
        tmp_path, genotypes=mice / "mice.bed", phenotypes=mice / "traits.csv", covariates=mice / "covariates.csv"
    )
    assert "spatial" not in paths
    printed = " ".join(capsys.readouterr().out.split())
    assert "acts most clearly on ALP" in printed
    assert "may only echo" in printed  # LD reaches for megabases in these mice
    assert "brain" not in printed
    sets = pd.read_csv(paths["credible_sets"])
    for chromosome, position in ((4, 137.7e6), (1, 171.7e6)):  # Alpl and Apoa2
        assert ((sets["chromosome"] == chromosome) & ((sets["position"] - position).abs() < 1e6)).any()
    assert sets["credible_set"].nunique() < 15  # 48 if the families are ignored
    assert pd.read_csv(paths["heritability"], index_col=0)["h2"]["HDL"] == pytest.approx(0.483, abs=0.037)  # GEMMA's
