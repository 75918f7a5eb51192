"""The demonstration's cohort: FreeSurfer's regions, some siblings, and eight effects of known kinds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.modes import spatial_modes
from bgsmtr_dask.simulation.design import EFFECT_SD, CohortDesign
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.simulation.files import Measures
from bgsmtr_dask.simulation.genotypes import default_genes, gene_layout
from bgsmtr_dask.simulation.measures import causal_variants
from bgsmtr_dask.simulation.noise import RHO, unit_noise
from bgsmtr_dask.store.tables import write_table

_LOBES = {
    "frontal": "superiorfrontal rostralmiddlefrontal caudalmiddlefrontal parsopercularis parstriangularis "
    "parsorbitalis lateralorbitofrontal medialorbitofrontal precentral paracentral frontalpole",
    "parietal": "superiorparietal inferiorparietal supramarginal postcentral precuneus",
    "temporal": "superiortemporal middletemporal inferiortemporal bankssts fusiform transversetemporal entorhinal "
    "temporalpole parahippocampal",
    "occipital": "lateraloccipital lingual cuneus pericalcarine",
    "limbic": "rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate isthmuscingulate insula",
}
# Made-up means, of the size of real ones: thickness in mm, and volumes in mm³. A measure's SD is a share of its mean.
_THICKNESS, _SPREAD = 2.5, 0.06
_VOLUMES = {
    "Thalamus": 7500, "Caudate": 3600, "Putamen": 5000, "Pallidum": 1900, "Hippocampus": 4100, "Amygdala": 1650,
    "Accumbens-area": 550,
}  # fmt: skip
# The adjacency of regions in different lobes, where that within one is 1.
_BETWEEN_LOBES = 0.1
_SCATTERED, _CANDIDATES = 3, 40
ONE_SIDED = "the left temporal lobe alone"
_SUBJECTS = 800
DESIGN = CohortDesign(_SUBJECTS, 486, 41, None, 8, EFFECT_SD, 0, "plink", Families(_SUBJECTS, siblings=200))


def _measures() -> pd.DataFrame:
    """In pairs, each left then right."""
    sides = (("lh", "Left"), ("rh", "Right"))
    rows = [
        (f"{short}_{region}_thickness", lobe, side, _THICKNESS)
        for lobe, regions in _LOBES.items()
        for region in regions.split()
        for short, side in sides
    ]
    rows += [(f"{side}-{name}", name, side, mean) for name, mean in _VOLUMES.items() for _, side in sides]
    return pd.DataFrame(rows, columns=["name", "place", "side", "mean"])


def _effects(measures: pd.DataFrame, rng: np.random.Generator) -> list[tuple[str, Array]]:
    """Each kind, and its effects for each allele in SDs of the noise."""
    place = measures["place"].to_numpy()
    return [
        (ONE_SIDED, -0.7 * ((place == "temporal") & (measures["side"] == "Left").to_numpy())),
        ("both frontal lobes", 0.55 * (place == "frontal")),
        ("both occipital lobes", -0.55 * (place == "occipital")),
        ("both hippocampi", 0.55 * (place == "Hippocampus")),
        ("the whole cortex", 0.45 * np.isin(place, list(_LOBES))),
        *(("scattered over the brain", rng.normal(0, 0.15, len(place))) for _ in range(_SCATTERED)),
    ]


def _in_different_genes(bed: open_bed, design: CohortDesign, rng: np.random.Generator) -> Array:
    """Common variants in random order, of which no two are in LD."""
    common = rng.permutation(causal_variants(bed, replace(design, causal=_CANDIDATES), rng))
    genes = gene_layout(design.variants, default_genes(design.variants), design.seed)[common]
    return common[np.sort(np.unique(genes, return_index=True)[1])]


def _write(work: Path, design: CohortDesign, bed: open_bed, subjects: Array, variants: Array) -> None:
    rng, measures = generator(design.seed, 2), _measures()
    lobes = np.where(measures["place"].isin(_VOLUMES), "deep", measures["place"])[::2]
    adjacency = np.where(lobes[:, None] == lobes, 1, _BETWEEN_LOBES) - np.eye(len(lobes))
    adjacency /= np.sqrt(np.outer(adjacency.sum(axis=1), adjacency.sum(axis=1)))  # for about equal variances
    scaled, sigma = unit_noise(adjacency)
    covariance = spatial_modes(scaled, RHO).noise_covariance(sigma)
    own = rng.standard_normal((design.subjects, len(measures)))
    values = design.families.resembling(own, slice(0, design.subjects), design.seed) @ np.linalg.cholesky(covariance).T
    kinds, rows = zip(*_effects(measures, rng), strict=True)
    causal = _in_different_genes(bed, design, rng)[: len(kinds)]
    counts = bed.read(np.s_[:, causal], dtype="float64")
    values += (counts - counts.mean(axis=0)) @ np.array(rows)
    truth = {
        "variant": np.repeat(variants[causal], len(measures)),
        "phenotype": np.tile(measures["name"], len(causal)),
        "effect": (np.array(rows) / values.std(axis=0, ddof=1)).ravel(),
        "kind": np.repeat(kinds, len(measures)),
    }
    age, is_male = rng.integers(20, 81, design.subjects), rng.random(design.subjects) < 0.5
    values += (-0.03 * (age - 50) + 0.3 * is_male)[:, None]
    measured = pd.DataFrame(np.round(measures["mean"].to_numpy() * (1 + _SPREAD * values), 3), columns=measures["name"])
    measured.insert(0, "subject", subjects)
    regions = measures["name"][::2].str.replace("^(lh_|Left-)", "", regex=True).to_numpy()
    for name, table in {
        "phenotypes": measured,
        "covariates": pd.DataFrame({"subject": subjects, "age": age, "sex": np.where(is_male, "M", "F")}),
        "adjacency": pd.DataFrame(adjacency.round(5), pd.Index(regions, name="region"), regions).reset_index(),
        "truth": pd.DataFrame(truth).query("effect != 0"),
    }.items():
        write_table(table, work / f"{name}.csv", force=False)


MEASURES = Measures(_write, (*Measures().tables, "covariates.csv"))
